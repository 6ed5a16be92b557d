"""Small building blocks that stay finite, in value and in derivative, on degenerate input."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float

# Writing an inverse out costs compile time, which only small matrices in a large batch repay.
_MOST_WRITTEN_OUT = 4
_LARGE_BATCH = 250
_LONG_ROW = 1000


def matmul(left: Array, right: Array) -> Array:
    """A matrix product at full precision, which GPUs do not use by default."""
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)


def row_products(left: Float[Array, "J N"], right: Float[Array, "K N"]) -> Float[Array, "J K"]:
    """`left @ right.T`. For a few long rows, XLA's CPU product is far quicker one row at a time."""
    if not 0 < len(left) <= _MOST_WRITTEN_OUT or left.shape[1] < _LONG_ROW:
        return matmul(left, right.T)
    return jnp.stack([matmul(right, row) for row in left])


def times_small(rows: Float[Array, "... K"], matrix: Float[Array, "K J"]) -> Float[Array, "... J"]:
    """`rows @ matrix`, written out where a small matrix lets it fuse with its neighbours."""
    if not 0 < len(matrix) <= _MOST_WRITTEN_OUT:
        return matmul(rows, matrix)
    weights = jnp.expand_dims(matrix, range(1, rows.ndim))
    return sum_rows(jnp.moveaxis(rows, -1, 0)[..., None] * weights)


def epsilon(like: Array) -> float:
    """The relative round-off of an array's dtype."""
    return float(jnp.finfo(like.dtype).eps)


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
    return sum(stack, start=jnp.zeros(stack.shape[1:], stack.dtype))


def orthonormalize(columns: Float[Array, "T K"]) -> Float[Array, "T K"]:
    """Gram-Schmidt from the first column on. Trailing columns of zeros stay zero."""
    if columns.shape[1] == 0:
        return columns
    basis, triangle = jnp.linalg.qr(columns)
    return basis * jnp.sign(jnp.diagonal(triangle))[None, :]


def _invert_by_entries(matrices: Array) -> tuple[Array, Array]:
    """`invert_each` written out entry by entry, which the compiler fuses into a few passes."""
    size = len(matrices)
    entry = {(i, j): matrices[i, j] for i in range(size) for j in range(i, size)}
    log_determinant = jnp.zeros(matrices.shape[2], matrices.dtype)
    for p in range(size):
        row = [entry[min(p, j), max(p, j)] for j in range(size)]
        usable = row[p] > 32 * epsilon(matrices) * matrices[p, p]
        pivot = jnp.where(usable, row[p], 1)
        row[p] = -jnp.ones_like(pivot)
        scale = jnp.where(usable, 1 / pivot, 0)
        entry = {
            (i, j): (0 if p in (i, j) else old) - row[i] * row[j] * scale
            for (i, j), old in entry.items()
        }
        log_determinant += jnp.log(pivot)
    flat = [-entry[min(i, j), max(i, j)] for i in range(size) for j in range(size)]
    return jnp.stack(flat).reshape(matrices.shape), log_determinant


def invert_each(
    matrices: Float[Array, "K K B"],
) -> tuple[Float[Array, "K K B"], Float[Array, " B"]]:
    """Inverses and log-determinants of many small positive semidefinite matrices.

    The batch is the last axis, so each sweep is one vector operation instead of B calls to
    LAPACK. A variable that the earlier ones explain to round-off gets a zero row and column.
    """
    size = matrices.shape[0]
    if 0 < size <= _MOST_WRITTEN_OUT and matrices.shape[2] >= _LARGE_BATCH:
        return _invert_by_entries(matrices)
    index = jnp.arange(size)
    negligible = 32 * epsilon(matrices) * lax.stop_gradient(matrices)

    def sweep(carry: tuple[Array, Array], j: Array) -> tuple[tuple[Array, Array], None]:
        swept, log_determinant = carry
        row = swept[j]
        usable = row[j] > negligible[j, j]
        pivot = jnp.where(usable, row[j], 1)
        is_pivot = (index == j)[:, None]
        row = jnp.where(is_pivot, -1, row)
        others = jnp.where(is_pivot[:, None] | is_pivot[None, :], 0, swept)
        scale = jnp.where(usable, 1 / pivot, 0)[None, None]
        swept = others - row[:, None] * row[None, :] * scale
        return (swept, log_determinant + jnp.log(pivot)), None

    start = (matrices, jnp.zeros(matrices.shape[2], matrices.dtype))
    if size == 0:
        return start
    (swept, log_determinant), _ = lax.scan(sweep, start, index)
    return -swept, log_determinant


def apply_each(matrices: Float[Array, "J K #B"], vectors: Float[Array, "K B"]) -> Array:
    """Multiply each vector by its own matrix, or all of them by a single one."""
    if matrices.shape[2] == 1:
        return matmul(matrices[:, :, 0], vectors)
    return sum_rows(jnp.swapaxes(matrices, 0, 1) * vectors[:, None, :])
