"""One weighted regression of returns on exposures for each period."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxfactor.numerics.cpu.inverses import invert_each
from jaxfactor.numerics.dense import apply_each, divide_or_zero, matmul, nan_to_zero, sqrt_or_zero
from jaxfactor.numerics.regression import normal_equations

_PERIODS = 5  # At once: enough for XLA to use several cores, and few enough for the cache.


class CrossSections(NamedTuple):
    """Each period's solution, with the periods last in the matrices.

    Attributes:
        absent: The factors to which no asset is exposed, whose slopes are zero.
        solved: The periods whose other factors can be told apart.
        residuals: Zero for an asset with no weight.
    """

    slopes: Float[Array, "K T"]
    inverse: Float[Array, "K K T"]
    absent: Bool[Array, "K T"]
    solved: Bool[Array, " T"]
    residuals: Float[Array, "T N"]


def invert_normal(normal: Float[Array, "K K T"]) -> tuple[Array, Array, Array]:
    """The inverses, the absent factors, and the periods that can be solved."""
    inverse, absent = invert_each(normal)[0], jnp.diagonal(normal).T == 0
    dropped = jnp.diagonal(inverse).T == 0
    return inverse, absent, jnp.all(absent == dropped, axis=0) & ~jnp.all(absent, axis=0)


def regress_periods(
    returns: Float[Array, "T N"], exposures: Float[Array, "*T N K"], weights: Float[Array, "T N"]
) -> CrossSections:
    """`returns` are zero in their gaps, and `weights` wherever anything is missing."""
    if exposures.ndim == 2:
        design = nan_to_zero(exposures).T
        normal, cross = normal_equations(returns * weights, weights, design, axis=1)
    else:

        def products(period: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            root = sqrt_or_zero(period[2])
            scaled = nan_to_zero(period[0]) * root[:, None]
            return matmul(scaled.T, scaled), matmul(period[1] * root, scaled)

        normal, cross = lax.map(products, (exposures, returns, weights), batch_size=_PERIODS)
        normal, cross = jnp.moveaxis(normal, 0, -1), cross.T
    inverse, absent, solved = invert_normal(normal)
    slopes = apply_each(inverse, cross)
    if exposures.ndim == 2:
        fitted = matmul(slopes.T, design)
    else:
        fitted = lax.map(
            lambda period: matmul(nan_to_zero(period[0]), period[1]), (exposures, slopes.T)
        )
    return CrossSections(slopes, inverse, absent, solved, returns - fitted)


def column_moments(values: Float[Array, "T J"], seen: Bool[Array, "T J"]) -> tuple[Array, Array]:
    """Each column's mean, and its deviations scaled so that their squares sum to its variance."""
    count = jnp.sum(seen.astype(values.dtype), axis=0, keepdims=True)
    mean = divide_or_zero(jnp.sum(jnp.where(seen, values, 0), axis=0, keepdims=True), count)
    return mean[0], jnp.where(seen, values - mean, 0) * lax.rsqrt(jnp.maximum(count - 1, 1))
