"""The largest eigenvalues of a symmetric matrix, without their vectors."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.numerics.dense import divide_or_zero, epsilon
from jaxfactor.numerics.eigen import leading_eigenpairs

_MOST_LANES = 16  # With more, XLA no longer compiles the inner loop as one kernel.


def _by_eigh(matrix: Array, count: int) -> Array:
    return jnp.linalg.eigvalsh(matrix)[::-1][:count]


def _count_below(rows: tuple[Array, Array], levels: Array) -> Array:
    """Sturm's count of the eigenvalues below each level, from a diagonal and squares beside it."""

    def eliminate(state: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[tuple, None]:
        pivot = row[0] - levels - row[1] / state[0]
        return (pivot, state[1] + (pivot < 0).astype(pivot.dtype)), None

    return lax.scan(eliminate, (jnp.ones_like(levels), jnp.zeros_like(levels)), rows)[0][1]


def _by_bisection(matrix: Array, count: int) -> Array:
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


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def largest_eigenvalues(matrix: Float[Array, "S S"], count: int) -> Float[Array, " count"]:
    """In descending order."""
    if len(matrix) <= 32:
        return _by_eigh(matrix, count)
    return lax.platform_dependent(
        matrix, cpu=partial(_by_bisection, count=count), default=partial(_by_eigh, count=count)
    )


@largest_eigenvalues.defjvp
def _largest_eigenvalues_jvp(count: int, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    return jax.jvp(lambda matrix: leading_eigenpairs(matrix, count).values, primals, tangents)


def all_below(matrix: Float[Array, "S S"], bound: Array) -> Array:
    """Whether every eigenvalue is below a bound, which Cholesky tells at a tenth of the cost."""
    shifted = bound * jnp.eye(len(matrix), dtype=matrix.dtype) - matrix
    return jnp.isfinite(lax.linalg.cholesky(lax.stop_gradient(shifted))[-1, -1])
