"""Inverting many small matrices."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.numerics.dense import epsilon
from jaxfactor.kernels.runtime.plan import ExecutionPath, path

# Writing an inverse out costs compile time, which only small matrices in a large batch repay.
_MOST_WRITTEN_OUT = 4
_MOST_ELIMINATED = 6
_LARGE_BATCH = 250


def invert_by_sweeps(matrices: Array) -> tuple[Array, Array]:
    """Invert many small matrices at once, by a loop over the pivots."""
    size = len(matrices)

    def sweep(j: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        swept, log_determinant = state
        pick = partial(jnp.take, indices=j, axis=0, mode="clip")
        row, index = pick(swept), jnp.arange(size, dtype=j.dtype)[:, None]
        usable = pick(row) > 32 * epsilon(row) * pick(pick(matrices))
        pivot = jnp.where(usable, pick(row), 1)
        # Gauss and Jordan's step. The pivot's column is its row, negated where it has been swept.
        row = jnp.where(index == j, 1, row)
        column = jnp.where(index <= j, -row, row)
        others = jnp.where((index == j)[:, None] | (index == j)[None, :], 0, swept)
        scale = jnp.where(usable, 1 / pivot, 0)[None, None]
        return others - column[:, None] * row[None, :] * scale, log_determinant + jnp.log(pivot)

    start = matrices, jnp.zeros(matrices.shape[2], matrices.dtype)
    return lax.fori_loop(0, size, sweep, start) if size else start


def invert_by_entries(matrices: Array) -> tuple[Array, Array]:
    """Invert many small matrices entry by entry, which the compiler fuses into a few passes."""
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


def solve_by_entries(packed: Float[Array, "U B"], targets: Float[Array, "K B"]) -> Array:
    """Solve many small systems at once, by elimination on the rows of the upper triangles."""
    size = len(targets)
    upper = [(i, j) for i in range(size) for j in range(i, size)]
    entry = {place: packed[i] for i, place in enumerate(upper)}
    entry |= {(i, size): targets[i] for i in range(size)}
    negligible = [32 * epsilon(packed) * entry[p, p] for p in range(size)]
    ratios: dict[tuple[int, int], Array] = {}
    for p in range(size):
        usable = entry[p, p] > negligible[p]
        scale = jnp.where(usable, 1 / jnp.where(usable, entry[p, p], 1), 0)
        ratios |= {(p, j): entry[p, j] * scale for j in range(p + 1, size + 1)}
        entry = {(i, j): x - entry[p, i] * ratios[p, j] for (i, j), x in entry.items() if i > p}
    solution: dict[int, Array] = {}
    for p in reversed(range(size)):
        solution[p] = ratios[p, size] - sum(ratios[p, j] * x for j, x in solution.items())
    return jnp.stack([solution[p] for p in range(size)])


def is_solved_by_entries(size: int, batch: int) -> bool:
    """Whether `solve_by_entries` repays its compile time."""
    return (
        0 < size <= _MOST_ELIMINATED and batch >= _LARGE_BATCH and path() is not ExecutionPath.SMALL
    )


@jax.custom_jvp
def invert_each(
    matrices: Float[Array, "K K B"],
) -> tuple[Float[Array, "K K B"], Float[Array, " B"]]:
    """Inverses and log-determinants of many small positive semidefinite matrices.

    The batch is the last axis, so each sweep is one vector operation instead of B calls to
    LAPACK. A variable that the earlier ones explain to round-off gets a zero row and column.
    """
    if len(matrices) <= _MOST_WRITTEN_OUT and is_solved_by_entries(*matrices.shape[1:]):
        return invert_by_entries(matrices)
    return invert_by_sweeps(matrices)


def _products(left: Float[Array, "K K B"], right: Float[Array, "K K B"]) -> Array:
    if len(left) <= _MOST_ELIMINATED:  # A batch of tiny products is slow.
        return jnp.sum(left[:, :, None] * right[None], axis=1)
    return jnp.einsum("ijb,jkb->ikb", left, right, precision=lax.Precision.HIGHEST)


@invert_each.defjvp
def _invert_each_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    inverses, log_determinant = invert_each(*primals)
    moves = -_products(_products(inverses, tangents[0]), inverses)
    return (inverses, log_determinant), (moves, jnp.sum(inverses * tangents[0], axis=(0, 1)))
