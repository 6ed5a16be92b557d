"""Carrying a model to a later period, by what it shows of the table that it was fitted to."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.estimators.ipca import exposed_to
from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.prediction import has_result
from jaxfactor.kernels.model.status import Status
from jaxfactor.kernels.numerics.dense import divide_or_zero, epsilon, matmul, nan_to_zero


def _ending_with(window: Array, history: Array) -> Array:
    """A model's history on the rows of its window. A shorter one is taken to end with it."""
    blanks = [(max(len(window) - len(history), 0), 0)] + [(0, 0)] * (history.ndim - 1)
    return jnp.pad(history, blanks, constant_values=jnp.nan)[-len(window) :]


def _fitted_lag(
    exposures: Array, rule: Array, window: Float[Array, "T N Z"]
) -> tuple[Array, Array]:
    """The lag at which these characteristics give a model's exposures, and whether one does.

    Each period is compared by one generic mix of its exposures. Where characteristics seldom
    change, several lags may fit, and the periods that have no exposures decide.
    """
    periods, assets, k = exposures.shape
    by_asset, by_factor = (jnp.cos(jnp.arange(1, n + 1, dtype=rule.dtype)) for n in (assets, k))
    found = matmul(exposures, by_factor)
    mix = jnp.where(jnp.isnan(found), 0, by_asset[None, :])
    parts = mix * nan_to_zero(found)
    implied = matmul(mix, matmul(nan_to_zero(window), matmul(rule, by_factor)).T)
    slack = 256 * epsilon(rule) * jnp.sum(jnp.abs(parts), axis=1, keepdims=True)
    is_same = jnp.abs(implied - jnp.sum(parts, axis=1, keepdims=True)) <= slack
    rows = jnp.arange(periods, dtype="int32")
    earlier = rows[None, :] - rows[:, None]  # For each lag and period, the row that it would use.
    is_met = (earlier >= 0) & is_same[rows[None, :], jnp.maximum(earlier, 0)]
    has_none = jnp.all(jnp.isnan(found), axis=1)[None, :]
    fits = jnp.all(has_none | is_met, axis=1)
    starts_in_time = jnp.any(~has_none & (earlier == _first_row(window)), axis=1)
    fits = jnp.where(jnp.any(fits & starts_in_time), fits & starts_in_time, fits)
    return jnp.argmax(fits).astype("int32"), jnp.sum(fits) == 1


def _first_row(history: Array) -> Array:
    return jnp.argmax(~jnp.isnan(history).all(axis=(1, 2))).astype("int32")


def _are_for_next_period(loadings: Array, exposures: Array, window: Array) -> Array:
    """Whether a model lagged its characteristics by one, and took its loadings from the last."""
    has_moved = jnp.any(
        jnp.abs(loadings - exposures[-1]) > epsilon(window) ** 0.5 * jnp.abs(loadings)
    )
    is_still = jnp.array_equal(window[-1], window[-2], equal_nan=True)
    return (_first_row(exposures) == _first_row(window) + 1) & (has_moved | is_still)


def at_lag(model: FactorModel, table: Float[Array, "L N Z"], row: Any, lag: Any) -> FactorModel:
    """The model for a row of the table, from the characteristics `lag` rows before it."""
    row = jnp.asarray(row).astype("int32") - lag
    return exposed_to(model, jnp.where(row < 0, jnp.nan, jnp.asarray(table)[jnp.maximum(row, 0)]))


def as_fitted(
    model: FactorModel, table: Array, window: Array, row: Any, is_next: bool
) -> FactorModel:
    """The model for a row of the table, at the lag that its fit to a `window` of it shows.

    If it was fitted to other characteristics, only its own loadings are known. They serve if they
    are for this period, and otherwise the status says why there are none.
    """
    given: Any = model.loadings, model.exposures, model.characteristic_weights
    (loadings, exposures, rule), window = lax.stop_gradient((given, window))
    moved, is_found, exposures = model, jnp.bool_(False), _ending_with(window, exposures)
    if table.shape[1:] == (len(loadings), len(rule)):
        lag, is_found = _fitted_lag(exposures, rule, window)
        moved = at_lag(model, table, row, lag)
    is_own = is_next & _are_for_next_period(loadings, exposures, window)
    is_known = is_found | is_own | ~has_result(model)
    chosen = {
        name: jnp.where(is_found, getattr(moved, name), getattr(model, name))
        for name in ("loadings", "alpha", "factor_weights")
    }
    blanked: Any = {name: jnp.where(is_known, x, jnp.nan) for name, x in chosen.items()}
    status = jnp.where(is_known, model.status, jnp.int32(Status.OTHER_INPUTS))
    return replace(model, status=status, **blanked)


def later_factors(
    model: FactorModel, window: Float[Array, "T J"], later: Float[Array, "H J"]
) -> tuple[FactorModel, Float[Array, "H K"]]:
    """An observed model's factors in later periods, as the mix of a table that they are in its fit.

    If they are no such mix, they are NaN, and the model's status says why.
    """
    factors = _ending_with(window, model.factors)
    rows = ~jnp.any(jnp.isnan(factors), axis=1, keepdims=True)
    is_whole = ~jnp.any(jnp.isnan(window) & rows, axis=0, keepdims=True)
    window, factors = jnp.where(rows & is_whole, window, 0), jnp.where(rows, factors, 0)
    units = divide_or_zero(1, jnp.max(jnp.abs(lax.stop_gradient(window)), axis=0, keepdims=True))
    mix = matmul(jnp.linalg.pinv(window * units), factors)
    slack = epsilon(mix) ** 0.5 * jnp.max(jnp.abs(factors), axis=0, keepdims=True)
    is_mix = jnp.all(jnp.abs(matmul(window * units, mix) - factors) <= slack) | ~has_result(model)
    is_lacking = jnp.any(jnp.isnan(later)[:, :, None] & (jnp.abs(mix) > slack)[None], axis=1)
    found = jnp.where(is_lacking | ~is_mix, jnp.nan, matmul(nan_to_zero(later) * units, mix))
    status = jnp.where(is_mix, model.status, jnp.int32(Status.OTHER_INPUTS))
    return replace(model, status=status), found
