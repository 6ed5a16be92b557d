"""Householder's QR, in pieces small enough for a GPU to take a whole batch in one call."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.numerics.dense import diagonal, matmul
from jaxfactor.kernels.runtime.plan import ExecutionPath, path

_MOST_ROWS = 128  # With more, jaxlib calls cuSOLVER once for each matrix of a batch.


def at_once(columns: Array) -> tuple[Array, Array]:
    """One call of the device's own routine."""
    basis, triangle = lax.linalg.qr(columns, full_matrices=False)
    return basis, triangle


def in_pieces(columns: Array) -> tuple[Array, Array]:
    """The QR of each block of rows, and then of their stacked triangles. It is as accurate."""
    rows, count = columns.shape
    if rows <= _MOST_ROWS:
        return at_once(columns)
    if 2 * count > _MOST_ROWS:
        return _by_halves(columns)
    blocks = -(-rows // _MOST_ROWS)
    height = -(-rows // blocks)
    padded = jnp.pad(columns, ((0, blocks * height - rows), (0, 0)))
    bases, triangles = at_once(padded.reshape(blocks, height, count))
    mixes, triangle = in_pieces(triangles.reshape(-1, count))
    basis = matmul(bases, mixes.reshape(blocks, count, count))
    return basis.reshape(-1, count)[:rows], triangle


def _by_halves(columns: Array) -> tuple[Array, Array]:
    """Block Gram-Schmidt, for so many columns that stacking triangles would not shorten them."""
    half = columns.shape[1] // 2
    left, upper = in_pieces(columns[:, :half])
    right = columns[:, half:]
    for _ in range(2):  # The second pass removes what round-off left of the first.
        right, _ = in_pieces(right - matmul(left, matmul(left.T, right)))
    basis = jnp.concatenate([left, right], axis=1)
    upper = jnp.pad(upper, ((0, right.shape[1]), (0, 0)))
    return basis, jnp.triu(jnp.concatenate([upper, matmul(basis.T, columns[:, half:])], axis=1))


@jax.custom_jvp
def qr(columns: Float[Array, "T K"]) -> tuple[Float[Array, "T K"], Float[Array, "K K"]]:
    """An orthonormal basis and an upper triangle, for no more columns than rows."""
    if path() is ExecutionPath.ACCELERATOR:
        return in_pieces(columns)
    return at_once(columns)


@qr.defjvp
def _qr_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    # JAX's own rule lets a GPU take its products in TF32, and is NaN for a column of zeros.
    basis, triangle = qr(*primals)
    regular = triangle + jnp.diag((diagonal(triangle) == 0).astype(triangle.dtype))
    moved = lax.linalg.triangular_solve(regular, tangents[0])
    inside = matmul(basis.T, moved)
    turn = jnp.tril(inside, -1) - jnp.tril(inside, -1).T
    return (basis, triangle), (
        moved + matmul(basis, turn - inside),
        matmul(inside - turn, triangle),
    )


def solve(matrix: Float[Array, "K K"], targets: Float[Array, "K J"]) -> Float[Array, "K J"]:
    """The solution of a small system. LU's pivots would take a dozen more kernels."""
    if not len(matrix):
        return targets
    fixed = lax.stop_gradient(matrix)
    sizes = jnp.max(jnp.abs(fixed), axis=1, keepdims=True)  # QR minds only the rows' units.
    basis, triangle = qr(fixed / sizes)
    back = partial(lax.linalg.triangular_solve, triangle, left_side=True)
    return lax.custom_linear_solve(
        partial(matmul, matrix),
        targets,
        lambda _, given: back(matmul(basis.T, given / sizes)),
        lambda _, given: matmul(basis, back(given, transpose_a=True)) / sizes,
    )


def orthonormalize(columns: Float[Array, "T K"]) -> Float[Array, "T K"]:
    """Gram-Schmidt from the first column on. Trailing columns of zeros stay zero."""
    if columns.shape[1] == 0:
        return columns
    basis, triangle = qr(columns)
    return basis * jnp.sign(diagonal(triangle))[None, :]
