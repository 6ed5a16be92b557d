"""Tables with the assets in their rows, or with a column of dates for each asset."""

from itertools import pairwise

import pandas as pd

from jaxfactor.tables.bodies import Cells, Wanted
from jaxfactor.tables.crsp_codes import without_crsp_codes
from jaxfactor.tables.date_text import looks_like_date, parse_dates
from jaxfactor.tables.dates import is_named_like_dates
from jaxfactor.tables.messages import name_some, warn
from jaxfactor.tables.numbers import is_missing, is_surely_date, looks_like_number
from jaxfactor.tables.rows import Row


def _dates_in_header(rows: list[Row]) -> tuple[int, int] | None:
    """The row of dates, and the first column that it heads."""
    for top, (header, below) in enumerate(pairwise(rows[:20])):
        cells = [cell for cell in header.cells if cell] if not header.cells[-1] else header.cells
        count = next(
            (i for i, cell in enumerate(reversed(cells)) if not looks_like_date(cell)), len(cells)
        )
        first = max(j for j, cell in enumerate(header.cells) if cell) + 1 - count
        if count < 3 or not first or len(below.cells) <= first:
            continue
        dates, name = header.cells[first : first + count], below.cells[0]
        is_counted = (
            dates == [str(int(dates[0]) + i) for i in range(count)]
            if dates[0].isdecimal()
            else False
        )
        are_dates = all(map(is_surely_date, dates)) or (is_counted and len(dates[0]) == 4)
        is_dated = looks_like_date(name) and (
            not name.isdecimal() or is_named_like_dates(header.cells[0])
        )
        is_dated |= is_surely_date(name) and header.cells[0] == ""
        if are_dates and not is_dated and not looks_like_date(header.cells[0]):
            return top, first
    return None


def assets_in_rows(
    rows: list[Row], dayfirst: bool | None, decimal: str | None
) -> pd.DataFrame | None:
    """Dates by assets, if the header holds the dates. The first column names the assets."""
    if (found := _dates_in_header(rows)) is None:
        return None
    (line, names), first = rows[found[0]], found[1]
    columns = [j for j in range(first, len(names)) if names[j]]
    body = [row for row in rows[found[0] + 1 :] if any(row.cells[1:])]
    for row in body:
        if len(row.cells) <= columns[-1] or any(row.cells[columns[-1] + 1 :]):
            raise ValueError(
                f"line {row.line} has {len(row.cells)} cells, but the header has {len(names)}."
            )
    assets = pd.Index([row.cells[0] for row in body])
    dates = parse_dates([names[j] for j in columns], [line] * len(columns), dayfirst)
    for labels, kind in ((assets, "assets"), (dates, "dates")):
        if labels.has_duplicates:
            raise ValueError(f"it has duplicate {kind}: {name_some(labels.duplicated(), labels)}.")
    _, values = Cells(body, decimal).read(Wanted([], columns, letters=True), dict(enumerate(names)))
    warn(
        f"The dates are in line {line}, so each row was read as an asset, named by its first cell."
    )
    values = without_crsp_codes(values.T, list(assets))
    return pd.DataFrame(values, dates.rename("date"), assets).sort_index()


def on_shared_dates(rows: list[Row], dayfirst: bool | None) -> list[Row] | None:
    """One table, if several with their own dates stand side by side, as Bloomberg exports them."""

    def date_columns(i: int) -> list[int]:
        above = rows[i - 1].cells + [""] * len(rows[i].cells)
        return [
            j
            for j, cell in enumerate(rows[i].cells[:-1])
            if looks_like_date(cell)
            and (looks_like_number(rows[i].cells[j + 1]) or is_missing(rows[i].cells[j + 1]))
            and (not looks_like_number(cell) or "date" in above[j].lower())
        ]

    opening = range(1, min(20, len(rows)))
    top = next((i for i in opening if date_columns(i)[:1] == [0]), None)
    if top is None or len(starts := date_columns(top)) < 2:
        return None
    firsts = [row.cells[0] for row in rows[top:] if row.cells[0]]
    if len(set(firsts)) < 0.75 * len(firsts):  # A long table can have two dates too.
        return None
    width = max(len(row.cells) for row in rows)
    rows = [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows]
    body = [row for row in rows[top:] if any(row.cells[1:])]
    header = [Row(line, [""]) for line, _ in rows[:top]]
    merged: dict[pd.Timestamp, tuple[int, dict[int, str]]] = {}
    kept: list[int] = []
    for start, stop in pairwise([*starts, width]):
        columns = [j for j in range(start + 1, stop) if any(row.cells[j] for row in rows)]
        for new, (_, cells) in zip(header, rows, strict=False):
            title = "" if is_named_like_dates(cells[start]) else cells[start]
            is_title = title and not any(cells[j] for j in columns)
            new.cells.extend(title if is_title else cells[j] for j in columns)
        dated = [
            row for row in body if any(not is_missing(row.cells[j]) for j in (start, *columns))
        ]
        dates = parse_dates([x.cells[start] for x in dated], [x.line for x in dated], dayfirst)
        if dates.has_duplicates:
            raise ValueError(
                f"column {start + 1} has duplicate dates: {name_some(dates.duplicated(), dates)}."
            )
        for date, (line, cells) in zip(dates, dated, strict=True):
            merged.setdefault(date, (line, {}))[1].update({j: cells[j] for j in columns})
        kept += columns
    warn(f"The file has {len(starts)} columns of dates. Their series were matched by date.")
    return [row for row in header if any(row.cells)] + [
        Row(line, [date.isoformat(), *(cells.get(j, "") for j in kept)])
        for date, (line, cells) in sorted(merged.items())
    ]
