"""Carrying an instrumented model to a later period, by what the model itself shows."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.estimators.ipca import exposed_to
from jaxfactor.model.factor_model import FactorModel
from jaxfactor.model.prediction import has_result
from jaxfactor.model.status import Status
from jaxfactor.numerics.dense import epsilon, matmul, nan_to_zero


def _fitted_lag(model: FactorModel, window: Float[Array, "T N Z"]) -> tuple[Array, Array]:
    """The least lag at which these characteristics give the model's exposures, and if one does.

    Each period is compared by one generic mix of its exposures. One with none matches any row,
    unless it is the first that the lag leaves.
    """
    exposures, rule, window = lax.stop_gradient(
        (model.exposures, model.characteristic_weights, window)
    )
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
    has_none, has_data = jnp.all(jnp.isnan(found), axis=1), ~jnp.isnan(window).all(axis=(1, 2))
    is_excused = has_none[None, :] & (earlier != jnp.argmax(has_data).astype("int32"))
    fits = jnp.all(jnp.where(has_none[None, :], is_excused, is_met), axis=1)
    return jnp.argmax(fits).astype("int32"), jnp.any(fits)


def _looks_ahead(model: FactorModel) -> Array:
    """Whether the model's own loadings are for the period after its sample, and not its last."""
    exposures: Any = lax.stop_gradient(model.exposures)
    return jnp.isnan(exposures[0]).all() & ~jnp.isnan(exposures[-1]).all()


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
    rule: Any = model.characteristic_weights
    moved, is_found = model, jnp.bool_(False)
    if table.shape[-1] == len(rule):
        lag, is_found = _fitted_lag(model, window)
        moved = at_lag(model, table, row, lag)
    is_known = is_found | (is_next & _looks_ahead(model)) | ~has_result(model)
    chosen = {
        name: jnp.where(is_found, getattr(moved, name), getattr(model, name))
        for name in ("loadings", "alpha", "factor_weights")
    }
    blanked: Any = {name: jnp.where(is_known, x, jnp.nan) for name, x in chosen.items()}
    status = jnp.where(is_known, model.status, jnp.int32(Status.OTHER_CHARACTERISTICS))
    return replace(model, status=status, **blanked)
