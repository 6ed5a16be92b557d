"""Tables of polars, Arrow and xarray as pandas objects. None of those libraries is imported."""

from typing import Any

import pandas as pd

from jaxfactor.tables.columns import ASSET_NAMES, first_named
from jaxfactor.tables.dates import as_dates, is_named_like_dates


def _date_axis(array: Any) -> Any:
    """Whole numbers that look like years may be the codes of assets, so they come last."""
    indexes = array.indexes
    dated = [name for name in array.dims if name in indexes and as_dates(indexes[name]) is not None]
    named = [name for name in array.dims if is_named_like_dates(name)]
    typed = [name for name in dated if indexes[name].dtype.kind not in "iuf"]
    return next(iter([*typed, *named, *dated]), None)


def _from_xarray(array: Any) -> Any:
    if not 0 < array.ndim <= 3:
        raise ValueError(f"A DataArray must have one to three dimensions, not {array.dims}.")
    first = [] if (date := _date_axis(array)) is None else [date]
    others = [name for name in array.dims if name not in first]
    if (asset := first_named(others, [*ASSET_NAMES, "assets"])) is not None:
        first.append(others[asset])
    array = array.transpose(*first, ...)
    if array.ndim < 3:
        return array.to_pandas()
    *rows, columns = map(array.get_index, array.dims)
    return pd.DataFrame(
        array.values.reshape(-1, len(columns)), pd.MultiIndex.from_product(rows), columns
    )


def _from_polars(column: Any) -> Any:
    """Convert a polars table without its own method, which needs pyarrow."""
    is_plain = column.dtype.is_numeric() and not column.dtype.is_decimal()
    return pd.Series(column.to_numpy() if is_plain else column.to_list(), name=column.name)


def as_pandas(value: Any) -> Any:
    """The same table in pandas. Anything else is left as it is."""
    library = type(value).__module__.partition(".")[0]
    if library == "xarray":
        if hasattr(value, "data_vars"):
            raise TypeError(
                f"Choose one variable of the Dataset: {', '.join(map(str, value.data_vars))}."
            )
        return _from_xarray(value)
    if library == "polars":
        table = value.collect() if hasattr(value, "collect") else value
        if hasattr(table, "get_columns"):
            return pd.DataFrame({x.name: _from_polars(x) for x in table.get_columns()})
    elif library == "pyarrow" and hasattr(value, "column_names"):
        return value.to_pandas()
    return value
