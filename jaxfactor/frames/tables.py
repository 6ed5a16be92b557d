"""Making sure that a table's dates are its labels, and not one of its assets."""

from typing import Any

import numpy as np
import pandas as pd

from jaxfactor.model.axes import Axes, is_by_period, noun, present
from jaxfactor.tables.columns import ASSET_NAMES, RETURNS, first_named, plain
from jaxfactor.tables.dates import as_dates, is_named_like_dates, oldest_first
from jaxfactor.tables.foreign import as_pandas
from jaxfactor.tables.messages import spell, warn

_LEAST_YYYYMM, _MOST_YYYYMMDD = 160001, 21991231


def _could_be_dates(first_row: Any) -> Any:
    is_whole = first_row == np.trunc(first_row)
    return (first_row >= _LEAST_YYYYMM) & (first_row <= _MOST_YYYYMMDD) & is_whole


def _holds_dates(column: pd.Series) -> bool:
    distinct = pd.Index(column.unique())
    if is_named_like_dates(column.name) or column.dtype.kind not in "iuf":
        return as_dates(distinct) is not None
    # Unnamed numbers could be sizes or prices, unless there are enough to rule out chance.
    return len(distinct) >= 6 and distinct.min() >= _LEAST_YYYYMM and as_dates(distinct) is not None


def _date_column(table: pd.DataFrame) -> int | None:
    """The position of the first column of dates. A panel of plain floats costs one row's look."""
    with np.errstate(invalid="ignore"):
        first_row = table.iloc[:1].to_numpy()[0]
        if first_row.dtype.kind == "f":
            suspects = _could_be_dates(first_row)
        else:
            suspects = np.array([not isinstance(x, float) or _could_be_dates(x) for x in first_row])
    suspects[0] |= is_named_like_dates(table.columns[0])
    return next(
        (j for j in map(int, np.flatnonzero(suspects)) if _holds_dates(table.iloc[:, j])), None
    )


def _refuse_dates_in_array(name: str, array: np.ndarray) -> None:
    if array.ndim == 2 and array.size and array.dtype.kind in "iuf":
        if np.fmax.reduce(np.asarray(array[0]), axis=None) < _LEAST_YYYYMM:
            return
        with np.errstate(invalid="ignore"):
            suspects = np.flatnonzero(_could_be_dates(array[0]))
        for j in suspects[:4]:
            if _holds_dates(pd.Series(array[:, j])):
                raise ValueError(
                    f"Column {j} of {name} holds dates, such as {array[0, j]:.0f}. Leave it out."
                )


def _dated_level(index: pd.Index) -> int | None:
    """The one level of an index that holds dates, if the others make it a long table's."""
    if not isinstance(index, pd.MultiIndex) or as_dates(index) is not None:
        return None
    dated = [i for i, level in enumerate(index.levels) if as_dates(level) is not None]
    if len(dated) > 1:  # Tokyo's codes look like years.
        dated = [
            i
            for i in dated
            if index.levels[i].dtype.kind not in "iuf" or is_named_like_dates(index.names[i])
        ]
    return dated[0] if len(dated) == 1 else None


def _is_long(dates: pd.Index, rest: pd.DataFrame) -> bool:
    """Repeated dates beside nothing but returns are a damaged wide table."""
    if not dates.has_duplicates or rest.shape[1] < 2:
        return False
    is_named = first_named(rest.columns, ASSET_NAMES) is not None
    return is_named or any(dtype.kind != "f" for dtype in rest.dtypes)


def _pivoted(
    name: str, dates: pd.Index, rest: pd.DataFrame, key: int | None = None
) -> pd.DataFrame:
    """Dates by assets, with the assets as they first appear."""
    kinds = [dtype.kind for dtype in rest.dtypes]
    key = first_named(rest.columns, ASSET_NAMES) if key is None else key
    keys = [j for j, kind in enumerate(kinds) if kind not in "fiub"] or [
        j for j, kind in enumerate(kinds) if kind != "f"
    ]
    keys = keys if key is None else [key]
    values = [j for j, kind in enumerate(kinds) if kind in "fiu" and j not in keys]
    if (usual := first_named(rest.columns[values], RETURNS)) is not None:
        values = [values[usual]]
    if len(keys) != 1 or len(values) != 1:
        raise ValueError(
            f"{name} is a long table, but it is not clear which of "
            f"{', '.join(map(str, rest.columns[:12]))} names the assets and which holds the "
            "values. Keep only those and the dates."
        )
    if (rows := np.flatnonzero(dates.isna() | rest.iloc[:, keys[0]].isna().to_numpy())).size:
        raise ValueError(f"{name} is a long table with no date or no asset in row {rows[0]}.")
    (rows, periods), (columns, assets) = dates.factorize(), pd.factorize(rest.iloc[:, keys[0]])
    for i in np.flatnonzero(pd.Index(rows * len(assets) + columns).duplicated())[:1]:
        raise ValueError(
            f"{name} is a long table that repeats {assets[columns[i]]} on {spell(dates[i])}."
        )
    if first_named(rest.columns, ["dlret"]) is not None and plain(rest.columns[values[0]]) == "ret":
        warn(
            f"{name} has delisting returns (DLRET), which were left out. read_panel compounds them."
        )
    series = rest.iloc[:, values[0]]
    panel = np.full(
        (len(periods), len(assets)), np.nan, np.float32 if series.dtype == np.float32 else float
    )
    panel[rows, columns] = series.to_numpy(panel.dtype, na_value=np.nan)
    labels = pd.Index(assets.tolist(), name=rest.columns[keys[0]])
    return oldest_first(pd.DataFrame(panel, pd.Index(periods, name=dates.name), labels))


def with_dates_as_labels(name: str, value: Any) -> Any:
    """A table of periods, with its dates as its index. A long one gets a column for each asset."""
    if isinstance(value, np.ndarray):
        _refuse_dates_in_array(name, value)
        return value
    table = value = as_pandas(value)
    if not isinstance(table, pd.DataFrame | pd.Series) or table.empty:
        return value
    level = _dated_level(table.index)
    if level is not None and (dates := table.index.get_level_values(level)).has_duplicates:
        rest = pd.DataFrame(table).droplevel(level).reset_index()
        return _pivoted(name, dates, rest, 0 if table.index.nlevels == 2 else None)
    if isinstance(table, pd.Series):
        return value
    position = _date_column(table)
    if position is None:
        is_long = _is_long(table.index, table) and as_dates(table.index.unique()) is not None
        return _pivoted(name, table.index, table) if is_long else value
    dates = pd.Index(table.iloc[:, position])
    rest = table.iloc[:, np.arange(table.shape[1]) != position]
    if dates.has_duplicates:
        rest = rest if table.index.name is None else rest.reset_index()
        if not _is_long(dates, rest):
            raise ValueError(
                f"{name} repeats dates in its column {dates.name!r}, and no column names assets."
            )
        return _pivoted(name, dates, rest)
    is_dated = table.index.dtype.kind not in "iu" and as_dates(table.index) is not None
    return with_dates_as_labels(name, rest if is_dated else rest.set_axis(dates))


def _by_asset(table: Any) -> Any:
    """With its column of names as its index, if it has no dates and no index of its own."""
    if not isinstance(table, pd.DataFrame) or table.empty or _date_column(table) is not None:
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
        named = _by_asset(table) if isinstance(table.index, pd.RangeIndex) else table
        is_vector = named.ndim == 2 and named.shape[1] == 1 and len(present(axes, 1)) == 1
        table = named.iloc[:, 0] if is_vector and (named is not table or len(axes) == 1) else named
    return with_dates_as_labels(name, table) if is_by_period(axes) else table
