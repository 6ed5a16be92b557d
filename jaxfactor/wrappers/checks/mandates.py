"""Checks of what an optimal portfolio aims at and must keep to."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxfactor.kernels.model.options import Between
from jaxfactor.tables import arrays, matching
from jaxfactor.tables.exposures import holds_labels
from jaxfactor.tables.labelled import labelled_as
from jaxfactor.tables.messages import name_some, warn
from jaxfactor.wrappers.calls.call import Arguments, Call
from jaxfactor.wrappers.calls.public import Checks
from jaxfactor.wrappers.checks import holdings
from jaxfactor.wrappers.checks.conflicts import LIMITS, conflict, sides
from jaxfactor.wrappers.checks.naming import warn_of


def _for_assets(name: str, value: Any, assets: pd.Index | None, axis: int = -1) -> Any:
    """A table cut to some assets, with NaN for those that it lacks."""
    value = pd.Series(value) if isinstance(value, Mapping) else value
    if assets is None or not isinstance(value, pd.Series | pd.DataFrame):
        return value
    axis %= value.ndim
    given = matching.spelled_like(value.axes[axis], assets)
    if given.has_duplicates:
        raise ValueError(f"{name} has duplicate labels: {name_some(given.duplicated(), given)}.")
    if not given.isin(assets).any():
        matching.positions_in(name, given, "the model", assets, "N")  # It raises, with their spans.
    table: Any = value
    return table.set_axis(given, axis=axis).reindex(assets, axis=axis)


def _warn_if_codes(column: pd.Series) -> None:
    values = column.dropna().to_numpy(float)
    if 2 < len(np.unique(values)) <= len(values) / 2 and not (values % 1).any():
        name = "exposures" if column.name in (None, 0) else f"The exposure {column.name}"
        warn(
            f"{name} holds a few whole numbers, which were taken as amounts. If they are codes, "
            'pass .astype("category"), or --limit-labels on the command line.'
        )


def _is_labels(column: pd.Series) -> bool:
    if not pd.api.types.is_numeric_dtype(column):
        return holds_labels(column)
    _warn_if_codes(column)
    return False


def with_dummies(exposures: pd.DataFrame) -> pd.DataFrame:
    """The table, with a dummy for each label in place of each column of labels."""
    parts = [
        pd.get_dummies(column, dtype=float).mask(column.isna()) if _is_labels(column) else column
        for _, column in exposures.items()
    ]
    table = pd.concat(parts, axis=1)
    if (names := pd.Index(list(table.columns))).has_duplicates:
        raise ValueError(f"exposures has duplicate labels: {name_some(names.duplicated(), names)}.")
    return table.set_axis(names, axis=1)


def _as_columns(exposures: Any, assets: pd.Index | None) -> tuple[Any, pd.Index]:
    """Exposures as assets by columns, with a dummy for each label, and the columns' names."""
    is_bare = not isinstance(exposures, pd.Series | pd.DataFrame | Mapping)
    if isinstance(exposures, jax.Array) or (is_bare and np.asarray(exposures).dtype.kind in "fiub"):
        array = exposures if isinstance(exposures, jax.Array) else np.asarray(exposures)
        if isinstance(array, np.ndarray) and array.ndim == 1:
            _warn_if_codes(pd.Series(array))
        array = array[:, None] if array.ndim == 1 else array
        return array, pd.RangeIndex(array.shape[-1])
    table = with_dummies(pd.DataFrame(_for_assets("exposures", exposures, assets, 0)))
    names = table.columns
    if not is_bare:
        return table, names
    is_labelled = assets is not None and len(assets) == len(table)
    return pd.DataFrame(table.to_numpy(), assets, names) if is_labelled else table.to_numpy(), names


def on_columns(name: str, value: Any, columns: pd.Index) -> Any:
    """A limit for each column, or NaN for none. A DataFrame has a row of them for each date."""
    if isinstance(value, Mapping | pd.Series | pd.DataFrame):
        value = value if isinstance(value, pd.DataFrame) else pd.Series(value, dtype=float)
        given = matching.spelled_like(value.axes[-1], columns)
        if (unknown := ~given.isin(columns)).any():
            raise ValueError(
                f"{name} names {name_some(unknown, given)}, but the exposures are "
                f"{name_some(np.ones(len(columns), bool), columns)}."
            )
        table: Any = value
        value = table.set_axis(given, axis=value.ndim - 1).reindex(columns, axis=value.ndim - 1)
    if isinstance(value, jax.Array):
        return value if value.ndim else jnp.full(len(columns), value)
    values = np.asarray(value, float)
    values = values if values.ndim else np.full(len(columns), values)
    return np.where(values == LIMITS[name], np.nan, values)


def on_assets(
    given: Arguments, assets: pd.Index | None, has_swept_limits: bool = False
) -> dict[str, Any]:
    """A mandate with its tables matched to the assets, and labels turned into dummies."""
    terms = {name: value for name, value in given.items() if value is not None}
    for name in {"means", "cost", "benchmark", "previous"} & set(terms):
        if assets is None and isinstance(terms[name], Mapping):
            raise TypeError(f"The assets have no labels, so {name} must be an array.")
        if name in ("means", "cost"):
            terms[name] = _for_assets(name, terms[name], assets)
        elif assets is not None:
            terms[name] = holdings.on_labels(name, terms[name], assets, "assets", 0.0)
    limits = [name for name in LIMITS if name in terms]
    if bool(limits or has_swept_limits) != ("exposures" in terms):
        raise ValueError("exposures needs exposure_lower or exposure_upper, and they need it.")
    if "exposures" in terms:
        terms["exposures"], columns = _as_columns(terms["exposures"], assets)
        terms |= {name: on_columns(name, terms[name], columns) for name in limits}
    return dict(given) | terms


def cost_by_asset(cost: Any, assets: pd.Index | None, count: int) -> Any:
    """A backtest's cost: one number, or an array with one for every asset."""
    cost = labelled_as("cost", cost, ("N",))
    if not isinstance(cost, Mapping) and np.ndim(cost) == 0:
        return Between(0).checked("cost", cost)
    cost = on_assets({"cost": cost}, assets)["cost"]
    if np.shape(cost) != (count,):
        raise ValueError(
            f"cost must be one number, or one for each of {count:,} assets, not {np.shape(cost)}."
        )
    if isinstance(cost, jax.Array):
        return cost
    cost, _ = arrays.as_floats("cost", cost, ("N",))
    for trouble, chosen in (("missing", ~np.isfinite(cost)), ("negative", cost < 0)):
        if chosen.any():
            raise ValueError(f"cost is {trouble} for {name_some(chosen, assets)}.")
    return cost


def _in_dtype(value: Any, dtype: Any) -> Any:
    """Host numbers in the model's precision, which they would otherwise widen."""
    if isinstance(value, pd.DataFrame):
        return value.astype(dtype) if all(x.kind == "f" for x in value.dtypes) else value
    is_host = isinstance(value, np.ndarray | pd.Series) and value.dtype.kind == "f"
    return value.astype(dtype) if is_host and value.dtype != dtype else value


def convert_mandate(given: Arguments) -> Arguments:
    """Give each asset its own terms."""
    variance = getattr(given["model"], "residual_variance", None)
    if variance is None:
        return given
    terms = on_assets(holdings.convert_bounds(given), holdings.assets_of(variance))
    if np.ndim(cost := terms["cost"]) == 0:
        cost = Between(0).checked("cost", cost)
        terms["cost"] = (jnp if isinstance(cost, jax.Array) else np).full(variance.shape[-1], cost)
    dtype = np.asarray(variance).dtype if isinstance(variance, pd.DataFrame) else variance.dtype
    return {name: _in_dtype(value, dtype) for name, value in terms.items()}


def inspect_mandate(call: Call) -> Call:
    """Refuse a missing term for an asset that can be held, and a benchmark of unknown risk."""
    if not call.on_host:
        return call
    terms, assets = call.arguments, call.labels.get("N")
    is_held = holdings.can_be_held(terms["model"])
    for name in ("means", "cost", "exposures", "benchmark", "previous"):
        if call.gaps.get(name):
            gaps = np.isnan(terms[name])
            if name == "exposures":
                limits = np.stack(sides(terms, LIMITS, np.ones(call.size("E"), bool)))
                gaps = gaps[:, np.isfinite(limits).any(axis=0)].any(axis=1)
            if (gaps := gaps & is_held).any():
                raise ValueError(
                    f"{name} is missing for {name_some(gaps, assets)}. Fill it in, or fit the "
                    "model without them."
                )
    if (negative := terms["cost"] < 0).any():
        raise ValueError(f"cost is negative for {name_some(negative, assets)}.")
    if terms["benchmark"] is not None:
        holdings.refuse_weight_on(call, "benchmark", holdings.left_out(terms["model"]))
    if terms["previous"] is not None:
        message = "Sold {count} with no estimate of risk, or no return of late: {names}."
        warn_of(call, "N", ~is_held & (np.abs(terms["previous"]) > 0), message)
    return call


def review_mandate(call: Call, weights: np.ndarray) -> None:
    """Name the bounds or limits that no portfolio meets, or the holdings that cannot be trusted."""
    if np.isnan(weights).any():
        model = call.arguments["model"]
        if reason := conflict(call.arguments, holdings.can_be_held(model), call.labels, model):
            raise ValueError(f"There is no such portfolio: {reason}.")
        raise ValueError(
            "The optimiser did not converge. Use float64, loosen a limit that can only just be "
            "met, or raise risk_aversion: it is in the units of the returns."
        )
    holdings.review_choice(call, weights)


MANDATE = Checks(convert=convert_mandate, inspect=inspect_mandate, review=review_mandate)
