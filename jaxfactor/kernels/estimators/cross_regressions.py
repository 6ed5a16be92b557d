"""One weighted regression of returns on exposures for each period."""

from functools import cache, partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxfactor.kernels.numerics.cpu.inverses import invert_each
from jaxfactor.kernels.numerics.dense import apply_each, divide_or_zero, matmul, nan_to_zero
from jaxfactor.kernels.numerics.regression import normal_equations
from jaxfactor.kernels.runtime.streaming import map_periods


class CrossSections(NamedTuple):
    """Each period's solution.

    Attributes:
        absent: The factors to which no asset is exposed, whose slopes are zero.
        solved: The periods whose other factors can be told apart.
        squares: The weighted sum of the squared residuals.
        counts: The assets with a weight.
    """

    slopes: Float[Array, "T K"]
    inverse: Float[Array, "T K K"]
    absent: Bool[Array, "T K"]
    solved: Bool[Array, " T"]
    residuals: Float[Array, "T N"]
    squares: Float[Array, " T"]
    counts: Float[Array, " T"]


Groups = tuple[int, ...]  # How many dummies each classification has. They are the first columns.


def membership(groups: Groups, size: int) -> Bool[np.ndarray, "G K"]:
    """The columns of each classification."""
    ends, columns = np.cumsum(groups, dtype=int)[:, None], np.arange(size)
    return (columns < ends) & (columns >= ends - np.array(groups, int)[:, None])


def invert_normal(normal: Float[Array, "K K T"], groups: Groups) -> tuple[Array, Array, Array]:
    """The inverses, the absent factors, and the periods that can be solved.

    Each classification's dummies sum to one, so those after the first are made to average zero.
    """
    squares = jnp.diagonal(normal).T
    for columns in membership(groups, len(normal))[1:]:
        sizes = jnp.where(columns[:, None], squares, 0)
        normal += sizes[:, None] * divide_or_zero(sizes, jnp.sum(sizes, 0, keepdims=True))[None]
    inverse, absent = invert_each(normal)[0], squares == 0
    dropped = jnp.diagonal(inverse).T == 0
    return inverse, absent, jnp.all(absent == dropped, axis=0) & ~jnp.all(absent, axis=0)


def _with_errors(
    fit: tuple[Array, Array, Array, Array], returns: Array, fitted: Array, weights: Array
) -> CrossSections:
    residuals = returns - fitted
    counts = jnp.sum((weights > 0).astype(weights.dtype), axis=-1)
    return CrossSections(*fit, residuals, jnp.sum(weights * residuals**2, axis=-1), counts)


def _regress_period(
    groups: Groups, exposures: Array, returns: Array, weights: Array
) -> CrossSections:
    design = nan_to_zero(exposures)
    weighted = design * weights[:, None]
    inverse, absent, solved = invert_normal(matmul(weighted.T, design)[:, :, None], groups)
    slopes = matmul(inverse[:, :, 0], matmul(returns, weighted))
    fit = slopes, inverse[:, :, 0], absent[:, 0], solved[0]
    return _with_errors(fit, returns, matmul(design, slopes), weights)


@cache
def _period_kernel(groups: Groups) -> Any:
    """One function for equal groups, so that its compiled program is found again."""
    return partial(_regress_period, groups)


def regress_periods(
    returns: Float[Array, "T N"],
    exposures: Float[Array, "*T N K"],
    weights: Float[Array, "T N"],
    groups: Groups = (),
) -> CrossSections:
    """Regress each period's returns on its exposures. Gaps have a return and a weight of zero."""
    if exposures.ndim == 3:
        return map_periods(_period_kernel(groups), exposures, (returns, weights))
    design = nan_to_zero(exposures).T
    normal, cross = normal_equations(returns * weights, weights, design, axis=1)
    inverse, absent, solved = invert_normal(normal, groups)
    slopes = apply_each(inverse, cross).T
    fit = slopes, jnp.moveaxis(inverse, -1, 0), absent.T, solved
    return _with_errors(fit, returns, matmul(slopes, design), weights)


def unit_portfolios(
    exposures: Array, weights: Array, split: Array | None, groups: Groups
) -> Float[Array, "N J"]:
    """The weights whose returns are one period's factors, or NaN if they cannot be told apart."""
    scaled = nan_to_zero(exposures) * weights[:, None]
    inverse, _, solved = invert_normal(matmul(scaled.T, nan_to_zero(exposures))[:, :, None], groups)
    portfolios = matmul(scaled, inverse[:, :, 0])
    return jnp.where(
        solved[0], portfolios if split is None else matmul(portfolios, split.T), jnp.nan
    )


def column_moments(values: Float[Array, "T J"], seen: Bool[Array, "T J"]) -> tuple[Array, Array]:
    """Each column's mean, and its deviations scaled so that their squares sum to its variance."""
    count = jnp.sum(seen.astype(values.dtype), axis=0, keepdims=True)
    mean = divide_or_zero(jnp.sum(jnp.where(seen, values, 0), axis=0, keepdims=True), count)
    return mean[0], jnp.where(seen, values - mean, 0) * lax.rsqrt(jnp.maximum(count - 1, 1))
