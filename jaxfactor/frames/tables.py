"""Making sure that a table's dates are its labels, and not one of its assets."""

from typing import Any

import numpy as np
import pandas as pd

from jaxfactor.frames.dates import as_dates, is_named_like_dates

_LEAST_YYYYMM, _MOST_YYYYMMDD = 160001, 21991231
_PIVOT = "Give each asset a column, as with table.pivot(index=DATE, columns=ASSET, values=RETURN)."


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


def _as_pandas(table: Any) -> pd.DataFrame | None:
    """A polars or Arrow table, which has no index to keep its dates in."""
    if hasattr(table, "column_names") and hasattr(table, "to_pandas"):
        return table.to_pandas()
    if hasattr(table, "get_columns"):
        return pd.DataFrame(
            {
                column.name: column.to_numpy() if column.dtype.is_numeric() else column.to_list()
                for column in table.get_columns()
            }
        )
    return None


def _refuse_dates_in_array(name: str, array: np.ndarray) -> None:
    if array.ndim == 2 and array.size and array.dtype.kind in "iuf":
        with np.errstate(invalid="ignore"):
            suspects = np.flatnonzero(_could_be_dates(array[0]))
        for j in suspects[:4]:
            if _holds_dates(pd.Series(array[:, j])):
                raise ValueError(
                    f"Column {j} of {name} holds dates, such as {array[0, j]:.0f}. Leave it out."
                )


def with_dates_as_labels(name: str, value: Any) -> Any:
    """A table of periods, with any column of dates as its index. A long one is an error."""
    if isinstance(value, np.ndarray):
        _refuse_dates_in_array(name, value)
        return value
    table = value if isinstance(value, pd.DataFrame) else _as_pandas(value)
    if table is None or table.empty:
        return value
    if name == "returns" and table.index.nlevels > 1 and as_dates(table.index) is None:
        levels: Any = table.index
        dated = [i for i, level in enumerate(levels.levels) if as_dates(level) is not None]
        if len(dated) == 1 and levels.get_level_values(dated[0]).has_duplicates:
            raise ValueError(f"{name} is a long table: its index repeats each date. {_PIVOT}")
    position = _date_column(table)
    if position is None:
        return value
    dates = pd.Index(table.iloc[:, position])
    if dates.has_duplicates:
        raise ValueError(
            f"{name} is a long table: its column {dates.name!r} repeats dates. {_PIVOT}"
        )
    rest = table.iloc[:, np.arange(table.shape[1]) != position]
    is_dated = table.index.dtype.kind not in "iu" and as_dates(table.index) is not None
    return with_dates_as_labels(name, rest if is_dated else rest.set_axis(dates))
