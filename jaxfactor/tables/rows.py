"""A row of a table, as text."""

from typing import NamedTuple


class Row(NamedTuple):
    """A line's number in its file, and its cells without their padding."""

    line: int
    cells: list[str]
