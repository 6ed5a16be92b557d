"""Any library's table as the pandas object that an argument would be."""

from typing import Any

import pandas as pd

from jaxfactor.kernels.model.axes import Axes, is_by_period, noun, resolve_axes
from jaxfactor.tables.columns import ASSET_NAMES, first_named
from jaxfactor.tables.foreign import as_pandas
from jaxfactor.tables.in_memory import dates_in_columns, with_dates_as_labels


def _by_asset(name: str, table: Any) -> Any:
    """The table indexed by its column of names, if it has no dates and no index of its own."""
    if not isinstance(table, pd.DataFrame) or table.empty or dates_in_columns(name, table):
        return table
    key = first_named(table.columns, ASSET_NAMES)
    worded = [
        j
        for j, dtype in enumerate(table.dtypes)
        if dtype.kind not in "fiub" and table.iloc[:, j].is_unique
    ]
    key = next(iter(worded), None) if key is None else key
    return table if key is None or table.shape[1] < 2 else table.set_index(table.columns[key])


def labelled_as(name: str, value: Any, axes: Axes | None) -> Any:
    """Any library's table as the pandas object that an argument of these axes would be."""
    if axes is None:
        return value
    table = as_pandas(value)
    if table is not value and noun(axes[0]) != "periods":
        named = _by_asset(name, table) if isinstance(table.index, pd.RangeIndex) else table
        is_vector = named.ndim == 2 and named.shape[1] == 1 and len(resolve_axes(axes, 1)) == 1
        table = named.iloc[:, 0] if is_vector and (named is not table or len(axes) == 1) else named
    return with_dates_as_labels(name, table) if is_by_period(axes) else table
