"""The risks of a fundamental model, with priors for what is too new to have a history."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxfactor.kernels.numerics.dense import divide_or_zero, matmul, nan_to_zero, sqrt_or_zero

_LEAST_PERIODS = 12  # With fewer, or half of the longest history, an asset leans on the others.
_INDUSTRY_PRIOR = 6  # Periods that the typical industry counts for, beside a new one's own.


def with_typical_exposures(exposures: Float[Array, "N K"]) -> Float[Array, "N K"]:
    """An asset that has only some of its exposures gets the other assets' mean for the rest."""
    seen, values = ~jnp.isnan(exposures), nan_to_zero(exposures)
    counts = jnp.sum(seen.astype(values.dtype), axis=0, keepdims=True)
    means = divide_or_zero(jnp.sum(values, axis=0, keepdims=True), counts)
    is_filled = jnp.any(seen, axis=1, keepdims=True) & (counts > 0)
    return jnp.where(seen, values, jnp.where(is_filled, means, jnp.nan))


def _shares(seen: Bool[Array, "T J"], half_life: Any, dtype: Any) -> Float[Array, "T J"]:
    """Each period's weight in a column's variance, over that column's own periods."""
    weights = seen.astype(dtype)
    count = jnp.sum(weights, axis=0, keepdims=True)
    if half_life is not None:
        weights *= jnp.exp2((jnp.cumsum(weights, axis=0) - count) / half_life)
    total = jnp.sum(weights, axis=0, keepdims=True)
    return divide_or_zero(weights * count, total * jnp.maximum(count - 1, 1))


def recent_variance(deviations: Float[Array, "T N"], seen: Array, half_life: Any) -> Array:
    """Each column's variance under weights that halve with age."""
    squares = jnp.where(seen, deviations, 0) ** 2
    return jnp.sum(_shares(seen, half_life, squares.dtype) * squares, axis=0)


def factor_forecast(
    factors: Float[Array, "T K"],
    is_known: Bool[Array, "T K"],
    groups: Float[Array, "G K"],
    half_life: Any,
) -> tuple[Float[Array, " K"], Float[Array, "K K"]]:
    """The factors' mean and covariance, given which are the industries of each classification.

    While an industry is empty, it is taken to move with the mean of the others, and to depart from
    that as far as a typical one does.
    """
    dtype, values = factors.dtype, jnp.where(is_known, factors, 0)
    known, same = is_known.astype(dtype), matmul(groups.T, groups)
    peers = matmul(known, same)
    usual, is_empty = divide_or_zero(matmul(values, same), peers), ~is_known & (peers > 0)
    counts, departures = jnp.sum(known, axis=0), jnp.sum(known * (values - usual) ** 2, axis=0)
    typical = divide_or_zero(matmul(same, departures), matmul(same, counts))
    own = (departures + _INDUSTRY_PRIOR * typical) / (counts + _INDUSTRY_PRIOR)

    values, seen = jnp.where(is_empty, usual, values), is_known | is_empty
    mean = divide_or_zero(jnp.sum(values, axis=0), jnp.sum(seen.astype(dtype), axis=0))
    shares = _shares(seen, half_life, dtype)
    deviations = (values - mean[None, :]) * sqrt_or_zero(shares)
    unseen = own * jnp.sum(jnp.where(is_empty, shares, 0), axis=0)
    return mean, matmul(deviations.T, deviations) + jnp.diag(unseen)


def is_short_history(counts: Any) -> Any:
    """The assets with too few periods to go by, in NumPy or JAX."""
    return (counts < _LEAST_PERIODS) & (2 * counts < counts.max())


def with_listing_prior(
    alpha: Float[Array, " N"], variance: Float[Array, " N"], counts: Float[Array, " N"]
) -> tuple[Array, Array]:
    """The alphas and residual variances, of which a short history's lean on the typical asset's."""
    freedom = jnp.clip(counts - 1, 0)
    own = jnp.where(is_short_history(counts), freedom / _LEAST_PERIODS, 1)
    typical = divide_or_zero(matmul(freedom, variance), jnp.sum(freedom))
    variance = jnp.where(counts > 1, own * variance + (1 - own) * typical, typical)
    return own * alpha, jnp.where(jnp.max(counts) > 1, variance, jnp.nan)
