"""Dates that are spread over several columns, have years of two digits, or are counts."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxfactor.tables.columns import ASSET_NAMES, first_named, plain
from jaxfactor.tables.date_text import looks_like_date
from jaxfactor.tables.dates import count_unit, is_named_like_dates
from jaxfactor.tables.rows import Row

_PARTS = {
    "year": ("year", "yr", "yyyy", "yy"),
    "month": ("month", "mo", "mon", "mm", "mth"),
    "quarter": ("quarter", "qtr"),
    "day": ("day", "dd"),
}
_MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
_COUNT = re.compile(r"-?\d+(\.\d*)?([eE]\+?\d+)?")


def names_date_part(heading: str) -> bool:
    """Whether a column's heading is that of a year, a quarter, a month or a day."""
    return any(plain(heading) in names for names in _PARTS.values())


def _month(cell: str) -> str | None:
    if cell.isdecimal():
        return _MONTHS[int(cell) - 1] if 1 <= int(cell) <= 12 else None
    return cell[:3].title() if cell.isalpha() and cell[:3].title() in _MONTHS else None


class Spelling(NamedTuple):
    """Which columns hold which parts of the date. "yymm" and "yymmdd" are all of it.

    So is a "count", of `unit` seconds from the `origin`.
    """

    columns: tuple[int, ...]
    parts: tuple[str, ...]
    unit: float = 1
    origin: float = 0

    def _counted(self, cell: str) -> str:
        seconds = (float(cell) - self.origin) * self.unit if _COUNT.fullmatch(cell) else np.inf
        if not abs(seconds) < 1e10:
            return cell
        return str(np.datetime64(round(1e3 * round(seconds, 3 * (self.unit <= 1))), "ms"))

    def text(self, cells: Sequence[str]) -> str:
        """A date in a form that `parse_dates` knows, or else the cells as they are."""
        if self.parts == ("count",):
            return self._counted(cells[0])
        given = dict(zip(self.parts, (cell.removesuffix(".0") for cell in cells), strict=True))
        for name in {"yymm", "yymmdd"} & set(given):
            digits = given[name].zfill(len(name))
            given = {"year": digits[:2], "month": digits[2:4], "day": digits[4:]}
        quarter = given.get("quarter", "4").lower().lstrip("q")
        month = _month(given.get("month", str(3 * int(quarter)) if quarter.isdecimal() else ""))
        if not (month and given["year"].isdecimal() and len(given["year"]) in (1, 2, 4)):
            return " ".join(cells).strip()
        return "-".join(filter(None, (given.get("day"), month, given["year"].zfill(2))))


def _packed(cells: list[str]) -> str | None:
    """Whether whole numbers are YYMM or YYMMDD, and not years, YYYYMM or spreadsheet serials."""
    if not all(cell.isdecimal() and len(cell) <= 6 for cell in cells):
        return None
    numbers = set(map(int, cells))
    is_short = max(numbers) < 10_000
    months = {n % 100 if is_short else n // 100 % 100 for n in numbers}
    is_valid = months <= set(range(1, 13)) and (is_short or all(0 < n % 100 < 32 for n in numbers))
    if not is_valid or max(numbers) < 100 or len(months) < 2:
        return None
    is_plain = all(map(looks_like_date, cells))
    if is_short:
        leaps = len({n // 100 for n in numbers}) > 1  # As years, they would leap by a century.
        return "yymm" if leaps or not is_plain else None
    return None if is_plain else "yymmdd"


def _in_parts(names: list[str], below: list[list[str]]) -> Spelling | None:
    found = {
        part: j for part, words in _PARTS.items() if (j := first_named(names, words)) is not None
    }
    whole = [
        j for j, name in enumerate(names) if is_named_like_dates(name) and j not in found.values()
    ]
    if any(looks_like_date(below[0][j]) and len(below[0][j]) > 6 for j in whole):
        return None
    if "year" in found:
        if "month" in found:
            found.pop("quarter", None)
        else:
            found.pop("day", None)
        spelling = Spelling(tuple(found.values()), tuple(found))
        texts = [spelling.text([cells[j] for j in spelling.columns]) for cells in below]
        is_needed = len(found) > 1 or all(len(cells[found["year"]]) <= 2 for cells in below[:2])
        is_valid = 2 * sum(looks_like_date(text) and "-" in text for text in texts) > len(texts)
        if is_needed and is_valid and not (whole and len(found) == 1):
            return spelling
    for j in [*whole, *(found[part] for part in ("month", "day") if part in found)][:1]:
        if cells := [row[j] for row in below if row[j][:1].isdigit()]:
            return Spelling((j,), (kind,)) if (kind := _packed(cells)) else None
    return None


def _as_count(names: list[str], below: list[list[str]]) -> Spelling | None:
    """Unix times or MATLAB's day numbers: under a date's heading, or else in the first column."""
    headed = [j for j, name in enumerate(names) if is_named_like_dates(name)]
    if any(looks_like_date(below[0][j]) and not _COUNT.fullmatch(below[0][j]) for j in headed):
        return None
    for j in headed or [0] * (plain(names[0]) not in ASSET_NAMES):
        numbers = np.array([float(row[j]) for row in below if _COUNT.fullmatch(row[j])])
        if 2 * len(numbers) > len(below) and (unit := count_unit(numbers, bool(headed))):
            return Spelling((j,), ("count",), *unit)
    return None


def spelling_of(names: list[str], below: list[list[str]]) -> Spelling | None:
    """How some rows under these names spell their dates, unless one cell does it plainly."""
    is_headed = any(is_named_like_dates(name) or name.lower() in _PARTS["year"] for name in names)
    return (_in_parts(names, below) if is_headed else None) or _as_count(names, below)


def _rows_below(rows: list[Row], top: int) -> list[list[str]]:
    below = [row.cells for row in rows[top + 1 :] if len(row.cells) == len(rows[top].cells)]
    return [cells for cells in below[:50] + below[50 :: len(below) // 200 + 1] if any(cells[1:])]


def _only(names: list[str], date: str | None) -> list[str]:
    """The names, with the user's choice as the only one of a date."""
    return names if date is None else ["date" * (x.lower() == date.lower()) for x in names]


def with_whole_dates(rows: list[Row], date: str | None = None) -> tuple[list[Row], Spelling | None]:
    """Rows with each date in one cell, and the other parts blank, and how they were made."""
    opening = list(enumerate(_only(row.cells[:50], date) for row in rows[:30]))
    headers = [
        top
        for top, names in opening
        if any(is_named_like_dates(name) or name.lower() in _PARTS["year"] for name in names)
    ]
    for top in headers or [top for top, cells in opening if any(cells[1:])][:1]:
        names, below = rows[top].cells, _rows_below(rows, top)
        if below and (spelling := spelling_of(opening[top][1], below)):
            break
    else:
        return rows, None
    has_header = bool(headers) or not _COUNT.fullmatch(names[0])

    def rewritten(row: Row) -> Row:
        if len(row.cells) <= max(spelling.columns):
            return row
        parts, cells = [row.cells[j] for j in spelling.columns], list(row.cells)
        for j in spelling.columns:
            cells[j] = ""
        is_header = has_header and row.cells == names
        cells[min(spelling.columns)] = (date or "date") if is_header else spelling.text(parts)
        return Row(row.line, cells)

    return rows[:top] + list(map(rewritten, rows[top:])), spelling
