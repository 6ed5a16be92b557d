"""Finding the tables among a file's preamble, titles and footers."""

from dataclasses import dataclass, field
from itertools import islice, pairwise

from jaxfactor.tables.columns import ASSET_NAMES, plain
from jaxfactor.tables.date_text import looks_like_date
from jaxfactor.tables.dates import is_named_like_dates
from jaxfactor.tables.messages import warn_of_line
from jaxfactor.tables.numbers import is_missing, is_surely_date, looks_like_number
from jaxfactor.tables.rows import Row

_DATE_HEADINGS = {"date", "dates", "month", "period"}
_LABEL_HEADINGS = {"", "year", "time", "index", "unnamed: 0", *_DATE_HEADINGS}


@dataclass
class Section:
    """A run of data rows, the row of names above it if there is one, and the text above that."""

    title: str
    header: Row | None
    dated: bool
    rows: list[Row] = field(default_factory=list)
    upper: list[Row] = field(default_factory=list)  # Further rows of the header, above that one.

    @property
    def has_labels(self) -> bool:
        """Whether the first column names the rows."""
        heading = self.header.cells[0].lower() if self.header else None
        firsts = [row.cells[0] for row in self.rows]
        has_numbers = any(map(looks_like_number, firsts)) or all(map(is_missing, firsts))
        return self.dated or heading in _LABEL_HEADINGS or not has_numbers


def _has_numbers(cells: list[str]) -> bool:
    sample = list(islice((cell for cell in cells if not is_missing(cell)), 20))
    return bool(sample) and 2 * sum(map(looks_like_number, sample)) >= len(sample)


def _starts_with_date(row: Row) -> bool:
    return len(row.cells) > 1 and looks_like_date(row.cells[0])


def is_transform_row(row: Row) -> bool:
    """Whether a row holds FRED-MD's transformation codes."""
    return row.cells[0].lower().rstrip(":") == "transform"


def _is_of_codes(row: Row) -> bool:
    """FRED-QD also flags the series that Stock and Watson used for factors."""
    return is_transform_row(row) or (
        row.cells[0].lower() == "factors" and set(row.cells[1:]) <= {"0", "1", ""}
    )


def _title(above: list[Row]) -> str:
    """The last paragraph of some lines of text."""
    start = max(
        (i for i in range(1, len(above)) if above[i].line > above[i - 1].line + 1), default=0
    )
    return " ".join(" ".join(cell for row in above[start:] for cell in row.cells).split())


def _open_table(above: list[Row], dated: bool) -> Section:
    names = [i for i, row in enumerate(above) if any(row.cells[1:]) and not _is_of_codes(row)]
    if not names:
        return Section(_title(above), None, dated)
    header, top = above[names[-1]], names[-1]
    while top - 1 in names and above[top - 1].line == above[top].line - 1:
        if not len(header.cells) - 1 <= len(above[top - 1].cells) <= len(header.cells):
            break
        top -= 1
    return Section(_title(above[: names[-1]]), header, dated, upper=above[top : names[-1]])


def _pass_over(rows: list[Row]) -> None:
    """Rows that are not data may be notes or totals, but must not be data with a damaged date."""
    for line, cells in rows:
        if _has_numbers(cells[1:]):
            if not cells[0] or any(map(str.isdigit, cells[0])):
                raise ValueError(
                    f"line {line} starts with {cells[0]!r}, which is not a valid date."
                )
            warn_of_line(line, f"{cells[0]!r} is not a date")


def _dated_tables(rows: list[Row]) -> list[Section]:
    tables: list[Section] = []
    above: list[Row] = []
    is_title = True  # Until the first row of several cells.
    for row in rows:
        is_title = is_title and not any(row.cells[1:])
        if not _starts_with_date(row) or is_title:
            above.append(row)
            continue
        if above or not tables:
            table = _open_table(above, dated=True)
            if tables and (table.header is None or _has_numbers(table.header.cells[1:])):
                _pass_over(above)
            elif not (tables and _repeats_header(table, tables[-1])):
                _check_header(table, above)
                tables.append(table)
            above = []
        tables[-1].rows.append(row)
    _pass_over(above)
    return tables


def _repeats_header(table: Section, previous: Section) -> bool:
    headers = [part.header and part.header.cells for part in (table, previous)]
    return not table.title and headers[0] == headers[1]


def _check_header(table: Section, above: list[Row]) -> None:
    """Names may be whole numbers, as CRSP's are. Fractions there are a row with a damaged date."""
    if table.header is not None and _has_numbers(table.header.cells[1:]):
        line, cells = table.header
        named_above = any(len(row.cells) == len(cells) and all(row.cells[1:]) for row in above[:-1])
        named_above &= plain(cells[0]) not in (*ASSET_NAMES, "code")
        if named_above or any(cell.startswith(("-", "0.", "0,")) for cell in cells[1:]):
            raise ValueError(f"line {line} starts with {cells[0]!r}, which is not a valid date.")


def _undated_table(rows: list[Row], numeric: list[int]) -> Section:
    first = numeric[0]
    cells = rows[first].cells
    counting = [[str(i + start) for i in range(len(cells))] for start in (0, 1)]
    if cells in counting or (
        cells[0].lower() in _LABEL_HEADINGS and all(map(str.isdigit, cells[1:]))
    ):
        first += 1
    while (
        first > 1
        and len(rows[first - 1].cells) == len(cells)
        and all(map(is_missing, rows[first - 1].cells))
    ):
        first -= 1
    above = rows[:first]
    table = (
        Section("", above[-1], False) if len(cells) == 1 and above else _open_table(above, False)
    )
    last = max(i for i, row in enumerate(rows) if i <= numeric[-1] or any(row.cells[1:]))
    table.rows = rows[first : last + 1]
    if not table.rows:
        raise ValueError("it has a header, and no rows under it.")
    return table


def _heads_dates(name: str, cell: str) -> bool:
    return is_named_like_dates(name) and is_surely_date(cell)


def _date_column(rows: list[Row], wanted: str | None) -> int:
    """The one asked for, or a later column that is headed as the date, or else the first."""
    if wanted is not None:
        headers = [[cell.lower() for cell in row.cells] for row in rows[:30]]
        if header := next((cells for cells in headers if wanted.lower() in cells), None):
            return header.index(wanted.lower())
        raise ValueError(f"date is {wanted!r}, but it has no such column.")
    for above, below in pairwise(rows[:20]):
        names = [cell.lower() for cell in above.cells[: len(below.cells)]]
        j = next((j for j, name in enumerate(names) if name in _DATE_HEADINGS), 0)
        if not j and below.cells[0] in ("0", "1", "2") and names[1:]:  # Beside row numbers.
            is_date = is_named_like_dates(names[1]) or not looks_like_number(below.cells[1])
            j = int(is_date and looks_like_date(below.cells[1]))
        if not j and not is_surely_date(below.cells[0]) and not is_named_like_dates(names[0]):
            j = next((j for j, x in enumerate(names[:50]) if _heads_dates(x, below.cells[j])), j)
        if j and looks_like_date(below.cells[j]):
            return j
    return 0


def _as_r_means(rows: list[Row]) -> list[Row]:
    """R may write no heading over its row numbers, and numbers a row of units as the first."""
    if [row.cells[0] for row in rows[1:4]] != ["1", "2", "3"]:
        return rows
    if len(rows[1].cells) < 2 or not any(row.cells[-1] for row in rows[1:4]):
        return rows
    line, cells = rows[1]
    header = Row(rows[0].line, [""] * (len(rows[0].cells) == len(cells) - 1) + rows[0].cells)
    words = [cell for cell in cells[1:] if not is_missing(cell)]
    is_worded = not any(looks_like_number(x) or looks_like_date(x) for x in words)
    if not is_worded or is_missing(cells[-1]) or not _has_numbers(rows[2].cells[-1:]):
        return [header, *rows[1:]]
    warn_of_line(line, f"it holds units such as {words[-1]!r}")
    return [header, *rows[2:]]


def with_dates_first(rows: list[Row], date: str | None) -> tuple[list[Row], list[int]]:
    """The rows that are not empty, less any margin, and where each of their columns came from."""
    rows = _as_r_means([row for row in rows if any(row.cells)])
    margin = min((next(j for j, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    places = list(range(margin, max((len(row.cells) for row in rows), default=0)))
    if margin:
        rows = [Row(line, cells[margin:]) for line, cells in rows]
    if j := _date_column(rows, date):
        rows = [Row(n, cells[j : j + 1] + cells[:j] + cells[j + 1 :]) for n, cells in rows]
        places.insert(0, places.pop(j))
    return rows, places


def find_tables(rows: list[Row]) -> list[Section]:
    """The tables among rows that have their dates first. Only dated files can hold several."""
    numeric = [i for i, row in enumerate(rows) if _has_numbers(row.cells[1:] or row.cells)]
    if not numeric:
        raise ValueError(
            "it holds no table of numbers, with periods in rows and assets in columns."
        )
    opening = [rows[i] for i in numeric[:7]]
    if 2 * sum(map(_starts_with_date, opening)) >= len(opening):
        return _dated_tables(rows)
    return [_undated_table(rows, numeric)]


def choose_table(tables: list[Section], choice: str | int | None) -> Section:
    """The first table, the one with a number counted from 1, or the one whose title has a text."""
    if choice is None:
        return tables[0]
    if str(choice).isdigit():
        matches = tables[int(choice) - 1 : int(choice)]
    else:
        wanted = " ".join(str(choice).lower().split())
        exact = [table for table in tables if table.title.lower() == wanted]
        matches = exact or [table for table in tables if wanted in table.title.lower()]
    if len(matches) == 1:
        return matches[0]
    listing = "".join(
        f"\n  {i}: {listed.title[:100] or '(no title)'}" for i, listed in enumerate(tables, 1)
    )
    raise ValueError(
        f"{len(matches) or 'no'} tables match {choice!r}. Give a title or a number:{listing}"
    )
