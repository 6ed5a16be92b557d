"""Preparing characteristics as exposures, and factors made by sorting on them."""

from typing import Any, Generic

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfactor.kernels.model.fields import Kind, Vector, array_field
from jaxfactor.kernels.model.options import Real
from jaxfactor.kernels.model.result import result
from jaxfactor.kernels.numerics.dense import divide_or_zero, epsilon, sqrt_or_zero
from jaxfactor.kernels.numerics.shift import lagged


@result
class SortedFactor(Generic[Kind]):
    """The fields of `jaxfactor.SortedFactor`, which documents them."""

    returns: Vector[Kind] = array_field("T")
    long: Vector[Kind] = array_field("T")
    short: Vector[Kind] = array_field("T")
    long_count: Vector[Kind] = array_field("T")
    short_count: Vector[Kind] = array_field("T")


def _tails(values: Array, share: Any, axis: int) -> Array:
    share = jnp.asarray(share, values.dtype)
    return jnp.nanquantile(values, jnp.stack([share, 1 - share]), axis=axis, keepdims=True)


def prepare_styles(styles: Float[Array, "... N K"], standardize: bool, winsorize: Any) -> Array:
    """Clip each cross-section at its quantiles, then give it a mean of 0 and a variance of 1."""
    seen = ~jnp.isnan(styles)
    values = jnp.where(seen, styles, 0)
    if winsorize is not None:
        values = jnp.where(
            seen, jnp.clip(values, *jnp.nan_to_num(_tails(styles, winsorize, -2))), 0
        )
    if standardize:
        count = jnp.sum(seen.astype(values.dtype), axis=-2, keepdims=True)
        mean = divide_or_zero(jnp.sum(values, axis=-2, keepdims=True), count)
        values = jnp.where(seen, values - mean, 0)
        variance = divide_or_zero(jnp.sum(values**2, axis=-2, keepdims=True), count - 1)
        varies = variance > (32 * epsilon(mean) * mean) ** 2
        values = divide_or_zero(values, sqrt_or_zero(jnp.where(varies, variance, 0)))
    return jnp.where(seen, values, jnp.nan)


def sorted_factor(
    returns: Float[Any, "T N"],
    characteristic: Float[Any, "T N"],
    quantile: Real,
    weights: Float[Any, "T N"] | None,
    lag: int,
) -> SortedFactor:
    """A Fama-French factor: long the top quantile of a characteristic, and short the bottom one."""
    sizes = jnp.ones_like(returns) if weights is None else lagged(weights, lag)
    values = jnp.where(sizes > 0, lagged(characteristic, lag), jnp.nan)
    low, high = _tails(values, quantile, 1)

    def side(chosen: Array) -> tuple[Array, Array]:
        held = chosen & ~jnp.isnan(returns)
        shares = jnp.where(held, sizes, 0)
        mean = divide_or_zero(
            jnp.sum(shares * jnp.where(held, returns, 0), axis=1), shares.sum(axis=1)
        )
        return jnp.where(held.any(axis=1), mean, jnp.nan), held.sum(axis=1)

    is_median = jnp.asarray(quantile) == 0.5
    apart = (high > low) | is_median
    (long, long_count), (short, short_count) = (
        side(apart & (values >= high) & (values > low)),
        side(apart & (values <= low)),
    )
    return SortedFactor(long - short, long, short, long_count, short_count)
