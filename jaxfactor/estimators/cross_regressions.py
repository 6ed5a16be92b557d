"""One weighted regression of returns on exposures for each period."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxfactor.numerics.columns import sum_squares
from jaxfactor.numerics.cpu import histories
from jaxfactor.numerics.cpu.inverses import invert_each
from jaxfactor.numerics.dense import apply_each, divide_or_zero, matmul, nan_to_zero, sqrt_or_zero
from jaxfactor.numerics.regression import normal_equations
from jaxfactor.runtime.batching import map_each
from jaxfactor.runtime.compiling import Compiled
from jaxfactor.runtime.precision import is_tracing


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


@Compiled
def _solve(normal: Float[Array, "K K T"], cross: Float[Array, "K T"]) -> tuple[Array, ...]:
    inverse, absent, solved = invert_normal(normal)
    return apply_each(inverse, cross), inverse, absent, solved


def _solve_on_host(sums: np.ndarray) -> tuple[Any, ...]:
    normal, cross = sums[:, :-1, :-1], sums[:, :-1, -1]
    if (inverse := histories.plain_inverses(normal)) is None:
        return _solve(normal.T, cross.T)
    slopes = (inverse @ cross[:, :, None])[:, :, 0].T
    return slopes, inverse.T, np.zeros(slopes.shape, bool), np.ones(len(sums), bool)


def _products(period: tuple[Array, Array, Array]) -> tuple[Array, Array]:
    values, design, root = period[0], nan_to_zero(period[1]), sqrt_or_zero(period[2])
    scaled = design * root[:, None]
    return matmul(scaled.T, scaled), matmul(values * root, scaled)


def regress_periods(
    returns: Float[Array, "T N"], exposures: Float[Array, "*T N K"], weights: Float[Array, "T N"]
) -> CrossSections:
    """`returns` are zero in their gaps, and `weights` wherever anything is missing."""
    fit: Any
    if exposures.ndim == 2:
        design = nan_to_zero(exposures).T
        fit = _solve(*normal_equations(returns * weights, weights, design, axis=1))
        fitted: Any = matmul(fit[0].T, design)
    elif is_tracing():
        normal, cross = map_each(_products, (returns, exposures, weights))
        fit = _solve(jnp.moveaxis(normal, 0, -1), cross.T)
        fitted = map_each(lambda pair: matmul(nan_to_zero(pair[0]), pair[1]), (exposures, fit[0].T))
    else:
        fit = _solve_on_host(histories.period_sums(returns, exposures, weights)[0])
        fitted = histories.fitted_values(exposures, np.asarray(fit[0]).T)
    return CrossSections(*fit, residuals=returns - fitted)  # type: ignore[misc]


def unit_portfolios(exposures: Array, weights: Array, split: Array | None) -> Float[Array, "N J"]:
    """The weights whose returns are one period's factors, or NaN if they cannot be told apart."""
    scaled = nan_to_zero(exposures) * weights[:, None]
    inverse, _, solved = invert_normal(matmul(scaled.T, nan_to_zero(exposures))[:, :, None])
    portfolios = matmul(scaled, inverse[:, :, 0])
    return jnp.where(
        solved[0], portfolios if split is None else matmul(portfolios, split.T), jnp.nan
    )


def column_moments(values: Float[Array, "T J"], seen: Bool[Array, "T J"]) -> tuple[Array, Array]:
    """Each column's mean, and its deviations scaled so that their squares sum to its variance."""
    count = jnp.sum(seen.astype(values.dtype), axis=0, keepdims=True)
    mean = divide_or_zero(jnp.sum(jnp.where(seen, values, 0), axis=0, keepdims=True), count)
    return mean[0], jnp.where(seen, values - mean, 0) * lax.rsqrt(jnp.maximum(count - 1, 1))


def mean_and_variance(values: Float[Array, "T N"], seen: Bool[Array, "T N"]) -> tuple[Array, Array]:
    """`column_moments` of a wide panel, whose deviations are not wanted."""
    values, mask = jnp.where(seen, values, 0), seen.astype(values.dtype)
    ones = jnp.ones(len(values), values.dtype)
    count = matmul(ones, mask)
    mean = divide_or_zero(matmul(ones, values), count)
    return mean, sum_squares(values, mean, mask=mask) / jnp.maximum(count - 1, 1)


def count_periods(seen: Bool[Array, "T N"]) -> Array:
    """Each asset's. float32 holds them exactly, and a product is quicker than a sum."""
    return matmul(jnp.ones(len(seen), jnp.float32), seen.astype(jnp.float32)).astype(jnp.int32)
