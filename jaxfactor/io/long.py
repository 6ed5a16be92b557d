"""Files with a row for each date and asset."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxfactor.frames.date_text import looks_like_date, parse_dates
from jaxfactor.frames.messages import name_some, spell, warn
from jaxfactor.io.crsp_codes import is_return_name, without_crsp_codes
from jaxfactor.io.limit import SizeLimit
from jaxfactor.io.numbers import is_missing, looks_like_number, parse_numbers
from jaxfactor.io.source import Row

_DATE_NAMES = re.compile(r".*date.*|month|period|time|week|day|year|yyyymm(dd)?|.*caldt|eom")
_ASSET_NAMES = (
    "permno",
    "ticker",
    "symbol",
    "asset",
    "id",
    "gvkey",
    "cusip",
    "isin",
    "permco",
    "stock",
)
_VALUE_NAMES = ("ret", "return", "returns", "mthret", "dlyret", "retx", "value", "price", "close")
_CRSP_LETTER = re.compile(r"\.?[A-Z]")


class LongTable(NamedTuple):
    """The names and rows of a long file, and which columns hold the date and the asset."""

    names: list[str]
    rows: list[Row]
    date: int
    asset: int

    def column(self, j: int) -> list[str]:
        """The cells under one name."""
        return [row.cells[j] for row in self.rows]

    def others(self) -> list[int]:
        """The named columns that hold values."""
        return [j for j, name in enumerate(self.names) if name and j not in (self.date, self.asset)]

    def is_numeric(self, j: int) -> bool:
        """Whether a column holds numbers, damaged or not, and so not labels."""
        cells = [cell for cell in self.column(j) if not is_missing(cell)][:5000]
        words = [cell for cell in cells if not _CRSP_LETTER.fullmatch(cell)]
        return not cells or (bool(words) and _mostly(looks_like_number, words))


def _mostly(holds: Callable[[str], bool], cells: Sequence[str]) -> bool:
    return 2 * sum(map(holds, cells)) > len(cells)


def _named(names: Sequence[str], wanted: str, option: str) -> int:
    lowered = [name.lower() for name in names]
    if wanted.lower() not in lowered:
        raise ValueError(f"{option} is {wanted!r}, but its columns are {', '.join(names[:15])}.")
    return lowered.index(wanted.lower())


def _is_fraction(cell: str) -> bool:
    return looks_like_number(cell) and not cell.isdigit()


def _is_label(cell: str) -> bool:
    return cell.isdigit() or not (
        is_missing(cell) or looks_like_number(cell) or looks_like_date(cell)
    )


def find_long_table(rows: list[Row], asset: str | None) -> LongTable | None:
    """The table, if some dates repeat beside a column that names assets."""
    rows = [row for row in rows if any(row.cells)]
    filled = [sum(map(bool, row.cells)) for row in rows[:200]]
    top = next((i for i, count in enumerate(filled) if count >= max(3, max(filled) - 1)), None)
    if top is None or len(rows) < top + 3:
        return None
    names, body = rows[top].cells, rows[top + 1 :]
    sample = [
        row.cells for row in body[:: max(1, len(body) // 100)] if len(row.cells) == len(names)
    ]
    lowered = [name.lower() for name in names]
    dated = [
        j
        for j in range(min(len(names), 50))
        if _mostly(looks_like_date, [cells[j] for cells in sample])
    ]
    by_name = [j for j in dated if _DATE_NAMES.fullmatch(lowered[j])]
    date = next(iter(by_name + [j for j in dated if lowered[j] not in _ASSET_NAMES]), None)
    if date is None:
        return None
    if asset is not None:
        return LongTable(names, body, date, _named(names, asset, "asset"))
    labels = [
        j
        for j in range(min(len(names), 50))
        if j != date and names[j] and _mostly(_is_label, [cells[j] for cells in sample])
    ]
    headed = [lowered.index(name) for name in _ASSET_NAMES if name in lowered]
    identifiers = [
        j for j in headed if j != date and not _mostly(_is_fraction, [cells[j] for cells in sample])
    ]
    worded = [j for j in labels if not _mostly(str.isdigit, [cells[j] for cells in sample])]
    dates = Counter(row.cells[date] for row in body if len(row.cells) > date)
    if not (identifiers or worded) or max(dates.values()) < 2:
        return None
    # Of several columns of words, such as sector and name, the one with most values names assets.
    best = (
        identifiers[0]
        if identifiers
        else max(worded, key=lambda j: len({cells[j] for cells in sample}))
    )
    return LongTable(names, body, date, best)


def _data_rows(table: LongTable) -> LongTable:
    """Without the notes, and without the header if it is repeated."""
    rows, is_date = [], dict[str, bool]()
    for row in table.rows:
        cell = row.cells[table.date] if len(row.cells) > table.date else ""
        if cell not in is_date:
            is_date[cell] = looks_like_date(cell)
        if is_date[cell]:
            if len(row.cells) < len(table.names) or any(row.cells[len(table.names) :]):
                raise ValueError(
                    f"line {row.line} has {len(row.cells)} cells, not {len(table.names)}."
                )
            if not row.cells[table.asset]:
                raise ValueError(f"line {row.line} has no {table.names[table.asset]}.")
            rows.append(row)
        elif any(map(looks_like_number, row.cells)):
            if not cell or any(map(str.isdigit, cell)):
                raise ValueError(f"line {row.line} has {cell!r}, which is not a valid date.")
            warn(f"Line {row.line} was not read, because {cell!r} is not a date.")
    return table._replace(rows=rows)


def _index(table: LongTable, dayfirst: bool | None) -> pd.MultiIndex:
    codes, texts = pd.factorize(np.array(table.column(table.date), object))
    lines = np.array([row.line for row in table.rows])
    dates = parse_dates(
        list(texts), lines[np.unique(codes, return_index=True)[1]].tolist(), dayfirst
    )
    index = pd.MultiIndex.from_arrays(
        [dates[codes], table.column(table.asset)], names=["date", "asset"]
    )
    again = np.flatnonzero(index.duplicated())
    if len(again):
        some = ", ".join(
            f"{index[i][1]} on {spell(index[i][0])} (line {lines[i]})" for i in again[:5]
        )
        raise ValueError(
            f"it has duplicate pairs of date and asset, {len(again):,} in all: {some}."
        )
    _warn_of_alike(index.unique("asset"))
    return index


def _warn_of_alike(assets: pd.Index) -> None:
    plain = assets.str.normalize("NFKC").str.casefold().str.rstrip(".")
    if (alike := plain.duplicated(keep=False)).any():
        warn(f"Names that differ only in case or a mark stay apart: {name_some(alike, assets)}.")


def _numbers(table: LongTable, columns: list[int], decimal: str | None) -> np.ndarray:
    rows = [
        Row(line, ["" if _CRSP_LETTER.fullmatch(cells[j]) else cells[j] for j in columns])
        for line, cells in table.rows
    ]
    return parse_numbers(rows, [table.names[j] for j in columns], decimal)


def _columns(table: LongTable, decimal: str | None) -> dict[str, Any]:
    repeated = [name for name, count in Counter(table.names).items() if name and count > 1]
    if repeated:
        raise ValueError(f"the header has duplicate names: {', '.join(repeated[:8])}.")
    numeric = [j for j in table.others() if table.is_numeric(j)]
    values = dict(zip(numeric, _numbers(table, numeric, decimal).T, strict=True))
    for j in numeric:
        if is_return_name(table.names[j]):
            values[j] = without_crsp_codes(values[j][:, None], [table.names[j]])[:, 0]
    return {
        table.names[j]: values[j] if j in values else [cell or None for cell in table.column(j)]
        for j in table.others()
    }


def long_frame(table: LongTable, dayfirst: bool | None, decimal: str | None) -> pd.DataFrame:
    """Every column, by date and asset."""
    table = _data_rows(table)
    return pd.DataFrame(_columns(table, decimal), _index(table, dayfirst)).sort_index()


def undated_frame(rows: list[Row], decimal: str | None) -> pd.DataFrame:
    """Every column, by the asset in the first. Lines of one cell above or below are notes."""
    filled = [i for i, row in enumerate(rows) if any(row.cells[1:])]
    if not filled:
        raise ValueError("it holds no table with an asset's name in its first column.")
    rows = [row for row in rows[filled[0] : filled[-1] + 1] if any(row.cells)]
    names = rows[0].cells
    has_header = not all(map(looks_like_number, names[1:]))
    names = names if has_header else ["", *(f"F{j}" for j in range(1, len(names)))]
    table = LongTable(names, rows[has_header:], date=-1, asset=0)
    for line, cells in table.rows:
        if len(cells) != len(names):
            raise ValueError(
                f"line {line} has {len(cells)} cells, but the header has {len(names)}."
            )
    return pd.DataFrame(_columns(table, decimal), pd.Index(table.column(0), name="asset"))


def wide_frame(
    table: LongTable,
    value: str | None,
    dayfirst: bool | None,
    decimal: str | None,
    limit: SizeLimit,
) -> pd.DataFrame:
    """One column, as dates by assets."""
    table = _data_rows(table)
    others = table.others()
    usual = [j for name in _VALUE_NAMES for j in others if table.names[j].lower() == name]
    choices = (
        [_named(table.names, value, "value")]
        if value
        else usual[:1] or list(filter(table.is_numeric, others))
    )
    if len(choices) != 1:
        raise ValueError(
            f"it is long, with the columns {', '.join(table.names[j] for j in others)}. Choose one "
            "with value= (on the command line, --value)."
        )
    values = without_crsp_codes(_numbers(table, choices, decimal), [table.names[choices[0]]])
    series = pd.Series(values[:, 0], _index(table, dayfirst))
    assets = series.index.unique("asset")
    # Few rows can name a vast panel. Its gaps are cheap to fill, so each counts as half a cell.
    limit.check(cells=len(series.index.unique("date")) * len(assets) // 2)
    return series.unstack().sort_index().reindex(columns=assets).rename_axis(columns=None)
