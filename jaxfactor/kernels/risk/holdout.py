"""The risk of a rule's portfolios, on periods that they were not fitted to."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxfactor.kernels.numerics.dense import divide_or_zero, matmul, nan_to_zero, sqrt_or_zero
from jaxfactor.kernels.runtime.batching import map_batched


def folds_of(periods: int, folds: int) -> tuple[np.ndarray, np.ndarray]:
    """Each fold's other periods, and its own. The oldest few may be in no fold."""
    size = periods // folds
    held = np.arange(periods - folds * size, periods).reshape(folds, size)
    return np.stack([np.delete(np.arange(periods), fold) for fold in held]), held


def deviation_of(weights: Float[Array, "F N"], held: Float[Array, "F H N"]) -> Array:
    """A gap earns its period's mean return. Zero would take away the hedge that the asset was."""
    seen = ~jnp.isnan(held)
    count = jnp.sum(seen.astype(held.dtype), axis=2, keepdims=True)
    mean = divide_or_zero(jnp.sum(nan_to_zero(held), axis=2, keepdims=True), count)
    earned = matmul(jnp.where(seen, held, mean), nan_to_zero(weights)[:, :, None])
    traded = (count > 0).astype(held.dtype)
    squares = jnp.sum(traded * (earned - jnp.sum(earned) / jnp.sum(traded)) ** 2)
    has_weights = ~jnp.any(jnp.isnan(weights))
    return jnp.where(has_weights, sqrt_or_zero(squares / (jnp.sum(traded) - 1)), jnp.nan)


def holdout_volatility(rule: Callable[[Array], Any], returns: Array, folds: int) -> Array:
    """The volatility, with the folds in one batch. Only an absent asset may lack a weight."""
    fitted, held = folds_of(len(returns), folds)

    def of_fold(rows: Array) -> Array:
        weights = rule(returns[rows]).astype(returns.dtype)
        is_absent = jnp.all(jnp.isnan(returns[rows]), axis=0)
        return jnp.where(jnp.isfinite(weights), weights, jnp.where(is_absent, 0, jnp.nan))

    return deviation_of(map_batched(of_fold, fitted), returns[held])
