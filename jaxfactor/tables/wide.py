"""Tables with a column for each asset."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxfactor.tables.bodies import Body, IrregularError, Wanted, combined
from jaxfactor.tables.crsp_codes import without_crsp_codes
from jaxfactor.tables.date_text import parse_dates
from jaxfactor.tables.dates import as_dates, is_named_like_dates
from jaxfactor.tables.headers import asset_columns
from jaxfactor.tables.messages import name_some, spell, warn
from jaxfactor.tables.numbers import is_missing, is_surely_date
from jaxfactor.tables.rows import Row
from jaxfactor.tables.sections import Section
from jaxfactor.tables.split_dates import Spelling

_COUNTERS = {"", "unnamed: 0", "index", "row", "obs", "#", "no", "no.", "x", "...1"}
_NUMERIC_START = re.compile(r"\W{0,3}\d|[-+]?inf", re.IGNORECASE)


def _names(table: Section) -> list[str]:
    """The name of each column, the labels' included, once every row is known to fit them."""
    usual = Counter(len(row.cells) for row in table.rows).most_common(1)[0][0]
    if table.header is None:
        names = [str(i + 1 - table.has_labels) for i in range(usual)]
    else:
        names = [" ".join(cell.split()) for cell in table.header.cells]
        if len(names) == usual - 1 and any(row.cells[-1] for row in table.rows):
            names.insert(0, "")  # R writes no heading over its row names.
            table.header = Row(table.header.line, names)
    above = [row.cells for row in table.upper]
    while len(names) > 1 and not names[-1] and not any(any(x[len(names) - 1 :]) for x in above):
        names.pop()
    for line, cells in table.rows:
        if len(cells) < len(names) or not _are_remarks(
            filter(None, cells[len(names) :]), len(cells) == usual
        ):
            raise ValueError(
                f"line {line} has {len(cells)} cells, but the header has {len(names)}."
            )
    return names


def _are_remarks(cells: Iterable[str], is_possible: bool = True) -> bool:
    return all(is_possible and not _NUMERIC_START.match(cell) for cell in cells)


def _are_dates(cells: list[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    if filled and all(cell.removesuffix(".0").isdecimal() for cell in filled):
        return as_dates(pd.Index(list(map(float, filled)), name="date")) is not None
    return bool(filled) and all(map(is_surely_date, filled))


def why_no_asset(name: str, cells: list[str], is_dated: bool) -> str | None:
    """Why a column is no asset, or None if it is one."""
    if name.upper() == "#ERROR" or cells[0].startswith("$$ER"):
        return "series that the vendor failed to deliver"
    if is_dated and name.lower() in _COUNTERS and all(map(str.isdecimal, cells)):
        steps = np.diff(list(map(int, cells)))
        if len(steps) and (steps > 0).all() and (not name or int(cells[0]) <= 1 == steps[0]):
            return "row numbers"
    if is_dated and is_named_like_dates(name) and _are_dates(cells):
        return "further dates"
    if _are_remarks(cells) and not all(map(is_missing, cells)):
        return "remarks"
    return None


def warn_of_left_out(names_by_reason: dict[str, list[str]]) -> None:
    """Name the columns that are no assets."""
    for reason, columns in names_by_reason.items():
        warn(f"Left out {reason}: {name_some(np.arange(len(columns)), pd.Index(columns))}.")


def _columns(
    table: Section, value: str | None, asset: str | None
) -> tuple[dict[int, str], list[int]]:
    """The assets' names by column, and the columns that hold no numbers."""
    names, first = _names(table), int(table.has_labels)
    left_out: dict[str, list[str]] = {}
    used, worded = [], list(range(len(names), len(table.rows[0].cells)))
    for j in range(first, len(names)):
        cells = [row.cells[j] for row in table.rows]
        is_named = names[j] or any(any(row.cells[: j + 1][1:]) for row in table.upper)
        if reason := why_no_asset(names[j], cells, table.dated):
            left_out.setdefault(reason, []).append(names[j] or f"column {j + 1}")
            worded += [j] * (reason == "remarks")
        elif names[j] or (is_named and any(cells)):
            used.append(j)
        elif any(cells):
            raise ValueError(f"column {j + 1} has values, but no name in the header.")
        else:
            worded.append(j)
    if not used:
        raise ValueError(
            "it holds no table of numbers, with periods in rows and assets in columns."
        )
    rows = [*(row.cells + [""] * len(names) for row in table.upper), names]
    chosen = asset_columns([(cells[0], [cells[j] for j in used]) for cells in rows], value, asset)
    counts = Counter([*chosen.values(), *names[:first]])
    if repeated := [name for name, count in counts.items() if name and count > 1]:
        raise ValueError(f"the header has duplicate names: {', '.join(repeated[:8])}.")
    warn_of_left_out(left_out)
    return {used[i]: name for i, name in chosen.items()}, worded


def _row_labels(texts: list[str], lines: list[int], dated: bool, dayfirst: bool | None) -> pd.Index:
    index: pd.Index
    if dated:
        index = parse_dates(texts, lines, dayfirst, may_restart=False).rename("date")
    else:
        index = pd.Index([int(text) for text in texts] if all(map(str.isdecimal, texts)) else texts)
    if index.has_duplicates:
        again = index.duplicated().nonzero()[0].tolist()
        some = ", ".join(f"{spell(index[i])} (line {lines[i]})" for i in again[:5])
        raise ValueError(
            f"it has duplicate dates, {len(again):,} in all: {some}. If a column names the assets, "
            "give it as asset= (on the command line, --asset)."
        )
    return index


def wide_panel(
    table: Section,
    body: Body,
    spelling: Spelling | None,
    *,
    value: str | None,
    asset: str | None,
    dayfirst: bool | None,
    places: list[int] | None = None,
) -> pd.DataFrame:
    """Dates by assets. `places` are the table's columns in the body, if they differ."""
    assets, worded = _columns(table, value, asset)
    place = (places or range(2**31)).__getitem__
    names = {place(j): name for j, name in assets.items()}
    first = list(spelling.columns) if spelling else [place(0)] * table.has_labels
    checked = [j for j in map(place, worded) if j not in first] if places else []
    labels, values = body.read(Wanted(first + checked, list(names)), names)
    if not all(_are_remarks(column.texts) for column in labels[len(first) :]):
        raise IrregularError
    index = None
    if first:
        codes, cells = combined(labels[: len(first)])
        texts = [spelling.text(parts) if spelling else parts[0] for parts in cells]
        lines = body.lines(np.arange(len(codes))).tolist()
        index = _row_labels([texts[i] for i in codes], lines, table.dated, dayfirst)
    columns = list(names.values())
    frame = pd.DataFrame(without_crsp_codes(values, columns), index, columns, copy=False)
    return frame.sort_index() if table.dated and not frame.index.is_monotonic_increasing else frame
