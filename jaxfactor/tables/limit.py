"""The limit on what a file may expand to, which bounds the time and memory of reading it."""

from typing import NamedTuple

DEFAULT_MEGABYTES = 1000.0
# What a row and a cell count as, however few bytes spell them.
ROW_BYTES, CELL_BYTES = 50, 8
# Real data compress far less than this, so a small file cannot ask for the whole limit.
_MOST_EXPANSION = 500
_ALWAYS_ALLOWED = 25e6


class RefusedError(ValueError):
    """A file that is too large or holds no table, so that no other way to read it can help."""


class SizeLimit(NamedTuple):
    """The user's limit, and the bytes that the file takes on disk."""

    megabytes: float
    stored: int

    @property
    def allowed(self) -> float:
        """The bytes that this file may expand to."""
        if not self.stored:  # A pipe has no size.
            return 1e6 * self.megabytes
        by_expansion = max(_ALWAYS_ALLOWED, _MOST_EXPANSION * self.stored)
        return min(1e6 * self.megabytes, by_expansion * max(1, self.megabytes / DEFAULT_MEGABYTES))

    def check(self, size: int = 0, *, rows: int = 0, cells: int = 0) -> None:
        """Refuse so many bytes, rows or cells, if they are past the limit."""
        if not self.megabytes > 0:
            raise RefusedError(f"max_megabytes must be above zero, not {self.megabytes}.")
        if max(size, ROW_BYTES * rows, CELL_BYTES * cells) > self.allowed:
            is_small = self.allowed < 1e6 * self.megabytes
            raise RefusedError(
                f"its rows and cells take more than the limit of {self.allowed / 1e6:,.6g} MB"
                + (f" for a file of {self.stored:,} bytes" if is_small else "")
                + f". If you trust it, raise max_megabytes from {self.megabytes:g} "
                "(on the command line, --max-megabytes)."
            )
