"""A few eigenvalues. On a CPU, `eigvalsh` computes every vector too."""

from functools import partial

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.numerics.cpu.choice import on_cpu_only
from jaxfactor.kernels.numerics.dense import divide_or_zero, epsilon

_MOST_LANES = 16  # With more, XLA no longer compiles the inner loop as one kernel.


def by_eigh(matrix: Array, count: int) -> Array:
    """All the eigenvalues, cut to the largest."""
    return jnp.linalg.eigvalsh(matrix)[::-1][:count]


def _count_below(rows: tuple[Array, Array], levels: Array) -> Array:
    """Sturm's count of the eigenvalues below each level, from a diagonal and squares beside it."""

    def eliminate(state: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[tuple, None]:
        (pivot, below), (diagonal, square) = state, row
        pivot = diagonal - levels - square / pivot
        return (pivot, below + (pivot < 0).astype(pivot.dtype)), None

    return lax.scan(eliminate, (jnp.ones_like(levels), jnp.zeros_like(levels)), rows)[0][1]


def by_bisection(matrix: Array, count: int) -> Array:
    """Bisection on the tridiagonal form, for a group of eigenvalues at once."""
    _, diagonal, beside, _ = lax.linalg.tridiagonal(matrix)
    bound = jnp.max(jnp.abs(diagonal)) + 2 * jnp.max(jnp.abs(beside))
    squares = jnp.pad(divide_or_zero(beside, bound) ** 2, (1, 0)) + epsilon(matrix) ** 4
    rows = divide_or_zero(diagonal, bound), squares
    lanes = min(-(-count // 8) * 8, _MOST_LANES)
    ranks = len(matrix) - jnp.arange(-(-count // lanes) * lanes, dtype=matrix.dtype)

    def locate(wanted: Array) -> Array:
        def halve(_: Array, interval: tuple[Array, Array]) -> tuple[Array, Array]:
            low, width = interval[0], interval[1] / 2
            return jnp.where(_count_below(rows, low + width) < wanted, low + width, low), width

        start = jnp.full_like(wanted, -1), jnp.asarray(2, matrix.dtype)
        return lax.fori_loop(0, jnp.finfo(matrix.dtype).nmant + 3, halve, start)[0]

    return bound * lax.map(locate, ranks.reshape(-1, lanes)).ravel()[:count]


def descending_eigenvalues(matrix: Float[Array, "S S"], count: int) -> Float[Array, " count"]:
    """The largest of a symmetric matrix."""
    if len(matrix) <= 32:
        return by_eigh(matrix, count)
    return on_cpu_only(partial(by_bisection, count=count), partial(by_eigh, count=count), matrix)
