"""One weighted regression of returns on exposures for each period."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxfactor.numerics.cpu.inverses import invert_each
from jaxfactor.numerics.dense import apply_each, divide_or_zero, matmul, nan_to_zero, sqrt_or_zero
from jaxfactor.numerics.regression import normal_equations
from jaxfactor.runtime.compiling import Compiled
from jaxfactor.runtime.plan import on_accelerator
from jaxfactor.runtime.precision import is_tracing
from jaxfactor.runtime.threads import cores, in_order

_PERIODS = 5  # At once on a CPU: few enough for the cache.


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


def _solved(normal: Array, cross: Array, residuals: Callable[[Array], Array]) -> CrossSections:
    inverse, absent, solved = invert_normal(normal)
    slopes = apply_each(inverse, cross)
    return CrossSections(slopes, inverse, absent, solved, residuals(slopes.T))


@Compiled
def _regress_together(returns: Array, exposures: Array, weights: Array) -> CrossSections:
    design = nan_to_zero(exposures)
    if exposures.ndim == 2:
        normal, cross = normal_equations(returns * weights, weights, design.T, axis=1)
        return _solved(normal, cross, lambda slopes: returns - matmul(slopes, design.T))
    root = sqrt_or_zero(weights)
    scaled = design * root[:, :, None]
    normal, cross = matmul(scaled.mT, scaled), jax.vmap(matmul)(returns * root, scaled)
    return _solved(
        jnp.moveaxis(normal, 0, -1),
        cross.T,
        lambda slopes: returns - jax.vmap(matmul)(design, slopes),
    )


def _joined(parts: CrossSections, periods: int, module: Any) -> CrossSections:
    """From a leading axis of groups, of which the last ends with the sample."""

    def join(stack: Any, axis: int) -> Any:
        stack = module.moveaxis(stack, axis, 1)
        earlier = stack[:-1].reshape(-1, *stack.shape[2:])
        whole = module.concatenate([earlier, stack[-1, len(earlier) - periods :]])
        return module.moveaxis(whole, 0, -1 if axis == -1 else 0)

    return CrossSections(*map(join, parts, (-1, -1, -1, -1, 1)))


def regress_periods(
    returns: Float[Array, "T N"], exposures: Float[Array, "*T N K"], weights: Float[Array, "T N"]
) -> CrossSections:
    """`returns` are zero in their gaps, and `weights` wherever anything is missing.

    A CPU takes a few periods at a time, so that their exposures are read from memory only once.
    Outside a trace, it does so on every core, and never copies the whole history.
    """
    periods, data = len(returns), (returns, exposures, weights)
    if exposures.ndim == 2 or periods <= _PERIODS or on_accelerator():
        return _regress_together(*data)
    firsts = np.minimum(np.arange(0, periods, _PERIODS), periods - _PERIODS)
    if is_tracing():

        def traced(first: Array) -> CrossSections:
            return _regress_together(*(lax.dynamic_slice_in_dim(x, first, _PERIODS) for x in data))

        return _joined(lax.map(traced, firsts), periods, jnp)

    on_host = [np.asarray(array) for array in data]

    def of_group(first: int) -> CrossSections:
        group = (array[first : first + _PERIODS] for array in on_host)
        return jax.block_until_ready(_regress_together(*group))

    parts = [of_group(0), *in_order(of_group, firsts[1:], cores())]
    return _joined(jax.tree.map(lambda *leaves: np.stack(leaves), *parts), periods, np)


def column_moments(values: Float[Array, "T J"], seen: Bool[Array, "T J"]) -> tuple[Array, Array]:
    """Each column's mean, and its deviations scaled so that their squares sum to its variance."""
    count = jnp.sum(seen.astype(values.dtype), axis=0, keepdims=True)
    mean = divide_or_zero(jnp.sum(jnp.where(seen, values, 0), axis=0, keepdims=True), count)
    return mean[0], jnp.where(seen, values - mean, 0) * lax.rsqrt(jnp.maximum(count - 1, 1))
