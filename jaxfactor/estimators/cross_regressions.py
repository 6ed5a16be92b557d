"""One weighted regression of returns on exposures for each period."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxfactor.numerics.cpu.inverses import invert_each
from jaxfactor.numerics.dense import apply_each, divide_or_zero, matmul, nan_to_zero, sqrt_or_zero
from jaxfactor.numerics.regression import normal_equations
from jaxfactor.runtime.batching import map_each
from jaxfactor.runtime.compiling import Compiled
from jaxfactor.runtime.precision import is_tracing
from jaxfactor.runtime.threads import cores, in_order

_PERIODS = 5  # At once on a CPU: few enough for the cache.
_PERIOD_AXES = (-1, -1, -1, -1, 0)  # In each field of `CrossSections`.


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
def _regress_together(returns: Array, exposures: Array, weights: Array) -> CrossSections:
    def products(period: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        values, design, root = period[0], nan_to_zero(period[1]), sqrt_or_zero(period[2])
        scaled = design * root[:, None]
        return matmul(scaled.T, scaled), matmul(values * root, scaled)

    if exposures.ndim == 2:
        design = nan_to_zero(exposures).T
        normal, cross = normal_equations(returns * weights, weights, design, axis=1)
    else:
        normal, cross = map_each(products, (returns, exposures, weights))
        normal, cross = jnp.moveaxis(normal, 0, -1), cross.T
    inverse, absent, solved = invert_normal(normal)
    slopes = apply_each(inverse, cross)
    if exposures.ndim == 2:
        fitted = matmul(slopes.T, design)
    else:
        fitted = map_each(lambda pair: matmul(nan_to_zero(pair[0]), pair[1]), (exposures, slopes.T))
    return CrossSections(slopes, inverse, absent, solved, returns - fitted)


def regress_periods(
    returns: Float[Array, "T N"], exposures: Float[Array, "*T N K"], weights: Float[Array, "T N"]
) -> CrossSections:
    """`returns` are zero in their gaps, and `weights` wherever anything is missing.

    Outside a trace, each core takes a few periods at a time. Their exposures are then read from
    memory only once, and the whole history is never copied.
    """
    periods, data = len(returns), (returns, exposures, weights)
    if is_tracing() or exposures.ndim == 2 or periods <= _PERIODS:
        return _regress_together(*data)
    on_host = [np.asarray(array) for array in data]

    def of_group(first: int) -> list[np.ndarray]:
        start = min(first, periods - _PERIODS)  # The last group overlaps, to share the program.
        fit = _regress_together(*(array[start : start + _PERIODS] for array in on_host))
        new = range(first - start, _PERIODS)
        return [np.asarray(x).take(new, axis) for x, axis in zip(fit, _PERIOD_AXES, strict=True)]

    parts = [of_group(0), *in_order(of_group, range(_PERIODS, periods, _PERIODS), cores())]
    joined: Any = map(np.concatenate, zip(*parts, strict=True), _PERIOD_AXES)
    return CrossSections(*joined)


def column_moments(values: Float[Array, "T J"], seen: Bool[Array, "T J"]) -> tuple[Array, Array]:
    """Each column's mean, and its deviations scaled so that their squares sum to its variance."""
    count = jnp.sum(seen.astype(values.dtype), axis=0, keepdims=True)
    mean = divide_or_zero(jnp.sum(jnp.where(seen, values, 0), axis=0, keepdims=True), count)
    return mean[0], jnp.where(seen, values - mean, 0) * lax.rsqrt(jnp.maximum(count - 1, 1))
