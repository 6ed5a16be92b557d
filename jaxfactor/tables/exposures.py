"""From industry labels and long tables of characteristics to arrays of exposures."""

import re
from collections import Counter
from collections.abc import Mapping
from itertools import permutations
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxfactor.kernels.model.options import whole_number
from jaxfactor.tables import arrays, matching
from jaxfactor.tables.dates import are_one_date, as_dates, column_dates, is_named_like_dates
from jaxfactor.tables.in_memory import dates_in_columns
from jaxfactor.tables.lags import rows_known
from jaxfactor.tables.messages import spell, warn

_FEW_CODES = 12
_CLASSIFICATIONS = re.compile(r".*(sector|industry|naics|gics).*|h?sic(cd)?\d?|ff\d\d?")


def _names_assets(labels: Any, assets: pd.Index) -> bool:
    distinct = pd.Index(labels).unique().dropna()
    if distinct.dtype.kind == "f" and (distinct.to_numpy(float) % 1).any():
        return False
    found = matching.spelled_like(distinct, assets).isin(assets)
    # A dummy's 0 and 1 are also the names of an unnamed panel's first assets.
    return bool(found.any()) and (distinct.dtype.kind != "f" or distinct.max() > len(assets))


def _are_dates(labels: Any) -> bool:
    return as_dates(pd.Index(labels).unique()) is not None


def _refuse_rivals(name: str, dates: pd.Index, others: list[pd.Index]) -> None:
    """Other columns of dates must say the same, since a fiscal date is not when a row was known."""
    first = _instants(dates)
    if rivals := [x.name for x in others if first is None or not are_one_date(first, _instants(x))]:
        names = ", ".join(map(str, [dates.name or "its index", *rivals]))
        raise ValueError(
            f"{name} has several columns of dates: {names}. Keep only the one on which a row "
            "became known. For a file, choose it with date= (--exposures-date)."
        )


def _instants(labels: pd.Index) -> Any:
    return column_dates(pd.Series(labels, name="date"))


def _without(table: pd.DataFrame, found: list[tuple[pd.Index, list[int]]]) -> pd.DataFrame:
    used = [j for _, columns in found for j in columns]
    return table.iloc[:, ~np.isin(np.arange(table.shape[1]), used)]


def _long_from_columns(name: str, table: pd.DataFrame, assets: pd.Index) -> pd.DataFrame | None:
    if table.shape[1] < 3:
        return None
    found = dates_in_columns(name, table)
    # Assets' codes can look like dates.
    found = [x for x in found if is_named_like_dates(x[0].name) or not _names_assets(x[0], assets)]
    rest = _without(table, found)
    # Periods that are no dates go by their heading, or else come first.
    headed = [] if found else [label for label in rest if is_named_like_dates(label)][:1]
    named = [label for label in rest if label not in headed and _names_assets(rest[label], assets)]
    if not named:
        return None
    if not found:
        others = [label for label in rest if label != named[0]]
        dated = headed or [label for label in others if _are_dates(rest[label])] or others
        return rest.set_index([dated[0], named[0]])
    dates, *rivals = sorted((labels for labels, _ in found), key=lambda x: -x.nunique())
    _refuse_rivals(name, dates, rivals)
    return rest.set_index([dates, named[0]])


def by_date_and_asset(name: str, table: Any, assets: pd.Index) -> Any:
    """A long table with those two levels as its index, or None if it is not long."""
    if not isinstance(table, pd.DataFrame | pd.Series):
        return None
    index: Any = table.index
    if index.nlevels == 2:
        table = table if _names_assets(index.levels[1], assets) else table.swaplevel()
        if isinstance(table, pd.DataFrame) and (found := dates_in_columns(name, table)):
            _refuse_rivals(name, table.index.get_level_values(0), [x for x, _ in found])
            table = _without(table, found)
    elif isinstance(table, pd.Series) or matching.spelled_like(index, assets).isin(assets).all():
        return None
    elif _are_dates(index) and (index.has_duplicates or index.dtype.kind == "M"):
        return by_date_and_asset(
            name, table.reset_index(names="date", allow_duplicates=True), assets
        )
    elif (table := _long_from_columns(name, table, assets)) is None:
        return None
    if table.index.has_duplicates:
        again = table.index[table.index.duplicated()][:5]
        raise ValueError(
            f"The long table repeats {', '.join(f'{a} on {spell(d)}' for d, a in again)}."
        )
    return table


def holds_labels(column: pd.Series) -> bool:
    """Words and categories do, and so do codes such as "101". Numbers saved as text do not."""
    if pd.api.types.is_numeric_dtype(column):
        codes = column.dropna().to_numpy(float)
        is_coded = len(np.unique(codes)) > 2 and not (codes % 1).any()
        if is_coded and _CLASSIFICATIONS.fullmatch(str(column.name).lower()):
            warn(
                f"The column {column.name} holds numbers, so it is one factor. If they are codes, "
                'give it as text, with .astype("category"), or pass --industry on the command line.'
            )
        return False
    distinct = column.dropna().unique()
    is_coded = all(isinstance(cell, str) and cell.strip().isdecimal() for cell in distinct)
    if is_coded and 0 < len(distinct) <= max(_FEW_CODES, column.count() / 2):
        return True
    parsed = pd.to_numeric(column.astype(object), errors="coerce")
    return column.dtype == "category" or 2 * parsed.count() <= column.count()


def _dummies(name: str, table: pd.DataFrame) -> tuple[pd.DataFrame, tuple[int, ...]]:
    """The table with its columns of labels as dummies in front, and how many each of them gave."""
    is_label = np.array([holds_labels(column) for _, column in table.items()], bool)
    if not is_label.any():
        return table, ()
    columns = [column.astype("category") for _, column in table.iloc[:, is_label].items()]
    if len(columns) > 1:
        names = ", ".join(str(column.name) for column in columns)
        if name != "exposures":
            raise ValueError(f"{name} may have one column of labels, not {names}.")
        for fine, coarse in permutations(columns, 2):
            if coarse.groupby(fine.array, observed=True).nunique().max() == 1 < coarse.nunique():
                raise ValueError(
                    f"{name} has labels in {names}, but {fine.name} tells an asset's "
                    f"{coarse.name}, so their factors cannot be told apart. Leave one out."
                )
    parts = [
        pd.get_dummies(x.cat.remove_unused_categories(), dtype=float).mask(x.isna())
        for x in columns
    ]
    counts = Counter(label for part in parts for label in part)
    parts = [
        part.set_axis([f"{column.name} {x}" if counts[x] > 1 else x for x in part], axis=1)
        for part, column in zip(parts, columns, strict=True)
    ]
    return pd.concat([*parts, table.iloc[:, ~is_label]], axis=1), tuple(x.shape[1] for x in parts)


def _cube(name: str, table: pd.DataFrame, returns: pd.DataFrame, lag: int) -> np.ndarray:
    """For each period of the returns and the one after, the values known `lag` periods before."""
    assets = matching.spelled_like(table.index.get_level_values(1), returns.columns)
    columns = returns.columns.get_indexer(assets)
    values, _ = arrays.as_floats(name, table, ("rows", "K"))
    arrays.has_gaps(name, values, tuple(table.axes))
    kept = np.flatnonzero(columns >= 0)
    if not len(kept):
        matching.positions_in(name, assets.unique(), "returns", returns.columns, "N")
    rows = rows_known(name, table.index.get_level_values(0)[kept], columns[kept], returns, lag)
    cube = values[kept[rows]].astype(float, copy=False)
    cube[rows < 0] = np.nan
    return cube


def convert_exposures(given: Mapping[str, Any], name: str = "exposures") -> dict[str, Any]:
    """Replace labels by dummies, and a long table by one that is complete and lagged."""
    arguments, returns, table = dict(given), given["returns"], given[name]
    if not isinstance(table, pd.DataFrame | pd.Series | jax.Array) and np.ndim(table) == 1:
        arguments[name], count = _dummies(name, pd.DataFrame({"F1": list(table)}))
        arguments[name], arguments["industries"] = arguments[name].to_numpy(), count
        return arguments
    if not isinstance(table, pd.DataFrame | pd.Series):
        return arguments
    assets = getattr(returns, "columns", None)
    if assets is None and table.index.nlevels > 1:
        raise TypeError(f"A long table of {name} needs returns with dates and asset names.")
    long = None if assets is None else by_date_and_asset(name, table, assets)
    table = pd.DataFrame(table if long is None else long)
    weights = arguments.get("weights")
    by_column = isinstance(weights, str) and weights not in ("gls", "ols") and weights in table
    sizes = table[[weights]] if by_column else None
    table, count = _dummies(name, table.drop(columns=[weights]) if by_column else table)
    arguments["industries"] = count or arguments.get("industries", 0)
    if long is None:
        arguments[name] = table
        if sizes is not None:
            arguments["weights"] = sizes.iloc[:, 0]
        return arguments

    lag = 1 if arguments.get("lag") is None else whole_number("lag", arguments["lag"], 0)
    if sizes is None and isinstance(weights, pd.DataFrame):
        sizes = pd.DataFrame(weights.set_axis(weights.index.to_flat_index()).stack())
    if sizes is not None:
        lagged = _cube("weights", sizes, returns, lag)[:-1, :, 0]
        arguments["weights"] = pd.DataFrame(lagged, *returns.axes)
    cube = _cube(name, table, returns, lag)
    levels: Any = [labels.to_flat_index() for labels in returns.axes]
    rows = pd.MultiIndex(levels, list(np.indices(returns.shape).reshape(2, -1)))
    arguments[name] = pd.DataFrame(cube[:-1].reshape(len(rows), -1), rows, table.columns)
    if arguments.get("latest") is None:
        arguments["latest"] = pd.DataFrame(cube[-1], assets, table.columns)
    return arguments | {"lag": 0}
