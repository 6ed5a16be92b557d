"""From industry labels and long tables of characteristics to arrays of exposures."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxfactor.frames import align, host_data
from jaxfactor.frames.messages import spell
from jaxfactor.frames.options import whole_number

_DATE_NAMES = ("date", "month", "period", "time", "day", "week", "year")


def _holds_any(labels: Any, wanted: pd.Index) -> bool:
    return labels.dtype.kind != "f" and bool(labels.isin(wanted).any())


def _by_date_and_asset(table: Any, assets: pd.Index) -> Any:
    """A long table with those two levels as its index, or None if it is not long."""
    if not isinstance(table, pd.DataFrame | pd.Series):
        return None
    if table.index.nlevels == 2:
        table = table if _holds_any(table.index.levels[1], assets) else table.swaplevel()  # type: ignore[attr-defined]
    elif isinstance(table, pd.DataFrame) and table.index.dtype.kind == "M":
        return _by_date_and_asset(table.rename_axis("date").reset_index(), assets)
    elif isinstance(table, pd.DataFrame) and len(table) > table.index.isin(assets).sum():
        dated = [
            n
            for n in table
            if table[n].dtype.kind == "M" or any(x in str(n).lower() for x in _DATE_NAMES)
        ]
        named = [n for n in table if n not in dated[:1] and _holds_any(table[n], assets)]
        if not named:
            return None
        table = table.set_index([(dated or [n for n in table if n != named[0]])[0], named[0]])
    else:
        return None
    if table.index.has_duplicates:
        again = table.index[table.index.duplicated()][:5]
        raise ValueError(
            f"The long table repeats {', '.join(f'{a} on {spell(d)}' for d, a in again)}."
        )
    return table


def _as_dates(labels: pd.Index, like: pd.Index) -> pd.Index:
    dated = pd.DatetimeIndex | pd.PeriodIndex
    if not isinstance(like, dated) or isinstance(labels, dated):
        return labels
    text = labels.astype(str)
    form = {6: "%Y%m", 8: "%Y%m%d"}.get(len(text[0])) if text[0].isdigit() else "ISO8601"
    try:
        return pd.to_datetime(text, format=form)
    except ValueError:
        raise ValueError(
            f"Convert dates such as {text[0]!r} with pandas.to_datetime first."
        ) from None


def _dummies(table: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """The table with its column of labels as dummies in front, and the number of those."""
    labels = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    for name in labels:
        parsed = pd.to_numeric(table[name].astype(object), errors="coerce")
        if table[name].dtype != "category" and 2 * parsed.count() > table[name].count():
            host_data.as_floats("exposures", table[name], ("N",))  # Names a cell that is text.
            return _dummies(table.assign(**{str(name): parsed}))
    if len(labels) > 1:
        raise ValueError(
            f"exposures may have one column of labels, not {', '.join(map(str, labels))}."
        )
    if not labels:
        return table, 0
    column = table[labels[0]].astype("category").cat.remove_unused_categories()
    dummies = pd.get_dummies(column, dtype=float).mask(column.isna())
    return pd.concat(
        [dummies.set_axis(list(dummies), axis=1), table.drop(columns=labels)], axis=1
    ), dummies.shape[1]


def _cube(table: pd.DataFrame, returns: pd.DataFrame, lag: int) -> np.ndarray:
    """For each period of the returns and the one after, the values dated `lag` periods before."""
    date_codes, dates = pd.factorize(table.index.get_level_values(0))
    own, target = align.comparable(
        "exposures", _as_dates(dates, returns.index), "returns", returns.index
    )
    if not own.isin(target).any():
        align.positions_in("exposures", own, "returns", target, "T")
    calendar = own.union(target).sort_values()
    columns = returns.columns.get_indexer(table.index.get_level_values(1))
    cube = np.full((len(calendar) + 1, returns.shape[1], table.shape[1]), np.nan)
    values, _ = host_data.as_floats("exposures", table, ("T", "K"))
    host_data.has_gaps("exposures", values, tuple(table.axes))
    cube[calendar.get_indexer(own)[date_codes][columns >= 0], columns[columns >= 0]] = values[
        columns >= 0
    ]
    positions = calendar.get_indexer(target)
    return cube[np.maximum(np.append(positions - lag, positions.max() + 1 - max(lag, 1)), -1)]


def wide_tables(arguments: dict[str, Any]) -> None:
    """Turn each Series by date and asset into a DataFrame of dates by assets."""
    for name, value in arguments.items():
        if isinstance(value, pd.Series) and value.index.nlevels == 2 and name != "exposures":
            arguments[name] = wide = value.unstack()
            like = getattr(arguments["returns"], "index", wide.index)
            wide.index = _as_dates(wide.index, like)


def convert_exposures(arguments: dict[str, Any]) -> None:
    """Replace labels by dummies, and a long table by one that is complete and lagged."""
    wide_tables(arguments)
    returns, table = arguments["returns"], arguments["exposures"]
    if not isinstance(table, pd.DataFrame | pd.Series | jax.Array) and np.ndim(table) == 1:
        arguments["exposures"], count = _dummies(pd.DataFrame({"F1": list(table)}))
        arguments["exposures"], arguments["industries"] = arguments["exposures"].to_numpy(), count
        return
    if not isinstance(table, pd.DataFrame | pd.Series):
        return
    assets = getattr(returns, "columns", None)
    if assets is None and table.index.nlevels > 1:
        raise TypeError("A long table of exposures needs returns with dates and asset names.")
    long = None if assets is None else _by_date_and_asset(table, assets)
    table = pd.DataFrame(table if long is None else long)
    weights = arguments.get("weights")
    by_column = isinstance(weights, str) and weights not in ("gls", "ols") and weights in table
    sizes = table[[weights]] if by_column else None
    table, count = _dummies(table.drop(columns=[weights]) if by_column else table)
    arguments["industries"] = count or arguments.get("industries", 0)
    if long is None:
        arguments["exposures"] = table
        if sizes is not None:
            arguments["weights"] = sizes.iloc[:, 0]
        return

    lag = 1 if arguments.get("lag") is None else whole_number("lag", arguments["lag"], 0)
    if sizes is None and isinstance(weights, pd.DataFrame):
        sizes = pd.DataFrame(weights.stack())
    if sizes is not None:
        arguments["weights"] = pd.DataFrame(_cube(sizes, returns, lag)[:-1, :, 0], *returns.axes)
    cube = _cube(table, returns, lag)
    rows = pd.MultiIndex(returns.axes, np.indices(returns.shape).reshape(2, -1).tolist())
    arguments["exposures"] = pd.DataFrame(cube[:-1].reshape(len(rows), -1), rows, table.columns)
    if arguments.get("latest") is None:
        arguments["latest"] = pd.DataFrame(cube[-1], assets, table.columns)
    arguments["lag"] = 0
