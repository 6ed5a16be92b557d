"""From a long table to a panel of one column, or to a frame of all of them."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from jaxfactor.tables import crsp_codes
from jaxfactor.tables.bodies import Body, Cells, IrregularError, Wanted
from jaxfactor.tables.columns import VALUE_NAMES, first_named, plain
from jaxfactor.tables.keys import needless_repeats, on_one_date_a_month, read_keys
from jaxfactor.tables.limit import SizeLimit
from jaxfactor.tables.long import LongTable, data_rows, named, other_dates
from jaxfactor.tables.messages import warn
from jaxfactor.tables.numbers import looks_like_number
from jaxfactor.tables.rows import Row
from jaxfactor.tables.split_dates import Spelling


def _columns(table: LongTable, decimal: str | None) -> dict[str, Any]:
    repeated = [name for name, count in Counter(table.names).items() if name and count > 1]
    if repeated:
        raise ValueError(f"the header has duplicate names: {', '.join(repeated[:8])}.")
    numeric = [j for j in table.others() if table.is_numeric(j)]
    wanted = Wanted([], numeric, letters=True)
    _, numbers = Cells(table.rows, decimal).read(wanted, dict(enumerate(table.names)))
    values = dict(zip(numeric, numbers.T, strict=True))
    for j in numeric:
        if crsp_codes.is_return_name(table.names[j]):
            values[j] = crsp_codes.without_crsp_codes(values[j][:, None], [table.names[j]])[:, 0]
        elif crsp_codes.is_quoted_name(table.names[j]):
            values[j] = crsp_codes.as_meant(values[j][:, None], [table.names[j]])
    return {
        table.names[j]: values[j] if j in values else [cell or None for cell in table.column(j)]
        for j in table.others()
    }


def long_frame(
    table: LongTable, dayfirst: bool | None, decimal: str | None, is_date_chosen: bool
) -> pd.DataFrame:
    """Every column, by date and asset. Once the date is chosen, other dates are left out."""
    table = data_rows(table)
    others = other_dates(table)
    if is_date_chosen:
        table = table._replace(names=["" if j in others else x for j, x in enumerate(table.names)])
    elif others:
        warn(
            f"Rows are dated by {table.names[table.date]}, and not by "
            f"{', '.join(table.names[j] for j in others)}. Choose with date= "
            "(--exposures-date)."
        )
    body = Cells(table.rows, decimal)
    keys, _ = read_keys(table, body, None, [], dayfirst)
    frame = pd.DataFrame(_columns(table, decimal), pd.RangeIndex(len(table.rows)))
    again = needless_repeats(keys, frame.to_numpy(), body)
    keys = on_one_date_a_month(keys.without(again))
    labels = [keys.dates[keys.rows], keys.assets[keys.columns]]
    index = pd.MultiIndex.from_arrays(labels, names=["date", "asset"])
    return frame.drop(index=again.tolist()).set_axis(index).sort_index()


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


def _value_columns(table: LongTable, value: str | None) -> list[int]:
    """The column to read, and after it any of CRSP's delisting returns that belong with it."""
    if value:
        return [named(table.names, value, "value")]
    others = sorted(set(table.others()) - set(other_dates(table)))
    names = [table.names[j] for j in others]
    usual = first_named(names, VALUE_NAMES)
    choices = list(filter(table.is_numeric, others)) if usual is None else [others[usual]]
    if len(choices) != 1:
        raise ValueError(
            f"it is long, with the columns {', '.join(names)}. Choose one "
            "with value= (on the command line, --value)."
        )
    name = table.names[choices[0]]
    if len(names) > 1 and not crsp_codes.is_return_name(name) and usual is not None:
        warn(f"Read the column {name}. Choose another with value= (--value).")
    delisting = first_named(names, [f"dl{plain(name)}"])
    return choices if delisting is None else [*choices, others[delisting]]


def long_panel(
    table: LongTable,
    body: Body,
    spelling: Spelling | None,
    limit: SizeLimit,
    *,
    value: str | None,
    dayfirst: bool | None,
) -> pd.DataFrame:
    """One column, as dates by assets."""
    chosen = _value_columns(table, value)
    keys, values = read_keys(table, body, spelling, chosen, dayfirst)
    if len(keys.rows) == len(keys.dates) and len(keys.assets) > 1 and not isinstance(body, Cells):
        raise IrregularError  # No date repeats, so the sample misled.
    if len(again := needless_repeats(keys, values, body)):
        keys, values = keys.without(again), np.delete(values, again, axis=0)
    keys = on_one_date_a_month(keys)
    # Few rows can name a vast panel. Its gaps are cheap to fill, so each counts as half a cell.
    limit.check(cells=len(keys.dates) * len(keys.assets) // 2)
    panel = np.full((len(keys.dates), len(keys.assets)), np.nan)
    panel.ravel()[keys.places()] = crsp_codes.as_meant(values, [table.names[j] for j in chosen])
    return pd.DataFrame(panel, keys.dates, keys.assets, copy=False)
