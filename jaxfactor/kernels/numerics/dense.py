"""Small building blocks that stay finite, in value and in derivative, on degenerate input."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxfactor.kernels.runtime.plan import ExecutionPath, path

_UNROUNDED: dict[str, lax.PrecisionLike] = {
    "float32": lax.DotAlgorithmPreset.F32_F32_F32,
    "float64": lax.Precision.DEFAULT,  # No GPU rounds these, and its compiler refuses their preset.
}
_THIN, _MOST_SUMMED = 16, 2**13  # A matrix's shorter side, and its cells.
_LEAST_TILED = 1000  # Cells. A smaller matrix does not repay the longer compilation.

get_row = partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
put_row = partial(lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)


def matmul(left: Array, right: Array) -> Array:
    """A matrix product at full precision, which GPUs do not use by default."""
    precision: lax.PrecisionLike = lax.Precision.HIGHEST
    if path() is ExecutionPath.ACCELERATOR:
        return jnp.matmul(left, right, precision=precision)
    rows, columns = math.prod(left.shape[:-1]), math.prod(right.shape[1:])
    is_thin = 1 in (rows, columns) and min(len(right), rows * columns) <= _THIN
    if is_thin and max(left.ndim, right.ndim) == 2 and left.size * columns <= _MOST_SUMMED:
        # A small product with a vector compiles sooner as a plain sum, and runs faster.
        terms = left.reshape(rows, 1, len(right)) * right.reshape(len(right), columns).T[None]
        sums = jnp.sum(terms, 2, terms.dtype).reshape(left.shape[:-1] + right.shape[1:])
        # Fused with what spreads it over a panel, a long sum would be repeated for each cell.
        return lax.optimization_barrier(sums) if len(right) > _THIN else sums
    if max(left.size, right.size) >= _LEAST_TILED:
        # This asks for the same arithmetic. But at `HIGHEST`, jaxlib 0.12.2 does not tile a product
        # with a vector, which then takes up to twenty times as long.
        precision = _UNROUNDED.get(jnp.result_type(left, right).name, precision)
    return jnp.matmul(left, right, precision=precision)


def epsilon(like: Array) -> float:
    """The relative round-off of an array's dtype."""
    return float(jnp.finfo(like.dtype).eps)


def diagonal(matrix: Float[Array, "K K"]) -> Float[Array, " K"]:
    """The diagonal, as a slice that fuses with its neighbours. JAX's own is a gather."""
    return lax.slice(matrix.reshape(-1), (0,), (matrix.size,), (len(matrix) + 1,))


def nan_to_zero(values: Array) -> Array:
    """Zeros in place of the NaN of what was left out, so that it spoils no sum or gradient."""
    return jnp.where(jnp.isnan(values), 0, values)


def divide_or_zero(numerator: ArrayLike, denominator: Array) -> Array:
    """The ratio where the denominator is positive, and zero elsewhere."""
    positive = denominator > 0
    return jnp.where(positive, 1 / jnp.where(positive, denominator, 1), 0) * numerator


def sqrt_or_zero(value: Array) -> Array:
    """The root of positive values, and zero elsewhere."""
    positive = value > 0
    return jnp.where(positive, jnp.sqrt(jnp.where(positive, value, 1)), 0)


def sum_rows(stack: Float[Array, "K ..."]) -> Float[Array, "..."]:
    """Sum over a short first axis, written out so that it fuses with its neighbours."""
    rows = (stack[i] for i in range(len(stack)))  # Iterating would store each row.
    return sum(rows, start=jnp.zeros(stack.shape[1:], stack.dtype))


def unless(is_good: Array, value: Any, otherwise: Callable[[Array], Any]) -> Any:
    """A value if it is good, or else `otherwise(1)`, which must multiply its input by that one.

    It is a loop of at most one pass, since under `vmap` a `cond` would always run both. The one
    comes from the loop's state, so that the compiler cannot move the work out of the loop.
    """
    dtype = jax.tree.leaves(value)[0].dtype

    def again(state: tuple[Any, Array]) -> tuple[Any, Array]:
        return otherwise(state[1].astype(dtype)), jnp.bool_(False)

    return lax.while_loop(lambda state: state[1], again, (value, ~is_good))[0]


def apply_each(matrices: Float[Array, "J K #B"], vectors: Float[Array, "K B"]) -> Array:
    """Multiply each vector by its own matrix, or all of them by a single one."""
    if matrices.shape[2] == 1:
        return matmul(matrices[:, :, 0], vectors)
    return sum_rows(jnp.swapaxes(matrices, 0, 1) * vectors[:, None, :])
