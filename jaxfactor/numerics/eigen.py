"""The k largest eigenpairs of a symmetric matrix: fast, certified, and differentiable."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxfactor.numerics.dense import (
    diagonal,
    divide_or_zero,
    epsilon,
    matmul,
    sqrt_or_zero,
    sum_rows,
)
from jaxfactor.numerics.gram import gram
from jaxfactor.numerics.lanczos import basis_size, generic_vectors, lanczos
from jaxfactor.runtime.batching import map_each
from jaxfactor.runtime.plan import Path, path

_LARGEST_PLAIN = 32
_LARGEST_PLAIN_IF_SMALL = 64  # Compiling Lanczos's method takes as long as a thousand such `eigh`.
_PLAIN_ROWS_PER_PAIR = 7  # So many pairs reach into the noise, where Lanczos's method is slow.


class Eigenpairs(NamedTuple):
    """Eigenvalues in descending order, their vectors, and a start for a nearby matrix."""

    values: Float[Array, " K"]
    vectors: Float[Array, "T K"]
    warm_start: Float[Array, " T"]


def cold_start(size: int, dtype: jnp.dtype) -> Float[Array, " T"]:
    """A start for when no earlier solution is at hand."""
    return generic_vectors(1, size, dtype)[0]


def is_plain(size: int, k: int) -> bool:
    """Whether a full `eigh` is as quick as Lanczos's method."""
    largest = _LARGEST_PLAIN_IF_SMALL if path() is Path.SMALL else _LARGEST_PLAIN
    return size <= max(2 * basis_size(k), largest)


def descending_eigh(matrix: Array, count: int) -> tuple[Array, Array]:
    """The largest eigenvalues and their vectors, from a full decomposition."""
    # LAPACK reads by columns, so it takes the transpose without a copy.
    values, vectors = jnp.linalg.eigh(matrix.T, symmetrize_input=False)
    return values[::-1][:count], vectors[:, ::-1][:, :count]


def _shifted_complement(matrix: Array, values: Array, vectors: Array, shift: Array) -> Array:
    """`shift * I - matrix` off the span of `vectors`, and the largest eigenvalue on it."""
    lift = matmul(vectors * (values - shift + values[0])[None, :], vectors.T)
    return shift * jnp.eye(len(matrix), dtype=matrix.dtype) - matrix + lift


def others_are_below(matrix: Array, values: Array, vectors: Array, bound: Array) -> Array:
    """Proof by Cholesky that no eigenvalue outside the given ones exceeds a bound."""
    complement = _shifted_complement(matrix, values, vectors, bound)
    return jnp.isfinite(lax.linalg.cholesky(complement.T, symmetrize_input=False)[-1, -1])


def are_leading(matrix: Array, values: Array, vectors: Array) -> Array:
    """Proof that no eigenvalue outside the given ones exceeds the last of them."""
    return others_are_below(matrix, values, vectors, values[-1])


def oriented(vectors: Float[Array, "T K"]) -> Float[Array, "T K"]:
    """Signs that do not depend on the start: a derivative rule finds the same vectors again."""
    flipped = matmul(cold_start(len(vectors), vectors.dtype), vectors) < 0
    return jnp.where(flipped[None, :], -vectors, vectors)


def _with_start(values: Array, vectors: Array) -> Eigenpairs:
    vectors = oriented(vectors)
    return Eigenpairs(values, vectors, sum_rows(vectors.T))


def settled_or_exact(
    values: Array, vectors: Array, is_settled: Array, dense: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """Some eigenpairs if they are settled, or else those from a full `eigh` of `dense(1)`."""

    def exact(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        # Reading the state keeps the compiler from hoisting `eigh` out of the loop.
        matrix = dense((~state[2]).astype(values.dtype))
        return *descending_eigh(matrix, len(values)), jnp.bool_(True)

    # A loop of at most one pass, since under `vmap` a `cond` would always run `eigh`.
    return lax.while_loop(lambda state: ~state[2], exact, (values, vectors, is_settled))[:2]


@partial(jax.custom_jvp, nondiff_argnums=(3,))
def _eigenpairs(matrix: Array, start: Array, tol: Array, k: int) -> Eigenpairs:
    if is_plain(len(matrix), k) or len(matrix) <= _PLAIN_ROWS_PER_PAIR * k:
        return _with_start(*descending_eigh(matrix, k))

    scale = jnp.max(jnp.abs(diagonal(matrix)))  # So that squares neither overflow nor vanish.
    unit = divide_or_zero(1, scale)
    values, rows, settled = lanczos(lambda vector: unit * matmul(vector, matrix), start, k, tol)
    values *= scale
    proven = settled & are_leading(matrix, values, rows.T)

    return _with_start(*settled_or_exact(values, rows.T, proven, lambda factor: factor * matrix))


@_eigenpairs.defjvp
def _eigenpairs_jvp(
    k: int, primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Eigenpairs, Eigenpairs]:
    matrix, start, tol = primals
    pairs = _eigenpairs(matrix, start, tol, k)
    pushed = matmul(tangents[0], pairs.vectors) / 2 + matmul(pairs.vectors.T, tangents[0]).T / 2
    moves = perturbation(matrix, pairs.values, pairs.vectors, pushed)
    return pairs, Eigenpairs(*moves, jnp.zeros_like(start))


def perturbation(
    matrix: Array, values: Array, vectors: Array, pushed: Array
) -> tuple[Array, Array]:
    """The first-order moves of leading eigenpairs. `pushed` is the matrix's move times the vectors.

    It never sees the unused eigenvalues, so they may tie.
    """
    inside = matmul(vectors.T, pushed)
    gaps = values[None, :] - values[:, None]
    # A fused multiply-add can leave round-off even where a value is taken from itself.
    gaps = jnp.where(jnp.abs(gaps) > 4 * epsilon(values) * jnp.abs(values[0]), gaps, 0)
    turn = divide_or_zero(inside * jnp.sign(gaps), jnp.abs(gaps))

    # An eigenvalue of zero has no vector to follow, and would make its system singular.
    shifts = jnp.where(nonzero_eigenvalues(values), values, values[0])
    outside = (pushed - matmul(vectors, inside)).T

    def solve(problem: tuple[Array, Array]) -> Array:
        shift, target = problem
        root = jnp.linalg.cholesky(_shifted_complement(matrix, values, vectors, shift))
        return jax.scipy.linalg.cho_solve((root, True), target)

    tilt = map_each(solve, (shifts, outside)).T
    return diagonal(inside), matmul(vectors, turn) + tilt


def nonzero_eigenvalues(values: Float[Array, " K"]) -> Array:
    """Which of some descending eigenvalues stand clear of the first one's round-off."""
    return values > 32 * epsilon(values) * values[:1]


def leading_eigenpairs(
    matrix: Float[Array, "T T"],
    k: int,
    start: Float[Array, " T"] | None = None,
    tol: ArrayLike = 0.0,
) -> Eigenpairs:
    """The k algebraically largest eigenvalues of a symmetric matrix, and their vectors.

    Lanczos's method runs from `start` to round-off, or to a relative residual of `tol`, and is
    then proved to have found the largest eigenvalues. Where it cannot be, as on a small gap, a
    full `eigh` takes over.
    """
    if start is None:
        start = cold_start(len(matrix), matrix.dtype)
    if k == 0:
        return Eigenpairs(jnp.zeros(0, matrix.dtype), matrix[:, :0], start)
    return _eigenpairs(matrix, *lax.stop_gradient((start, jnp.asarray(tol, matrix.dtype))), k)


def leading_row_eigenpairs(
    rows: Float[Array, "T N"],
    scale: Float[Array, " N"],
    k: int,
    start: Float[Array, " S"] | None = None,
) -> Eigenpairs:
    """The leading eigenpairs of `gram(rows, scale)`, found on the smaller side of `rows`.

    The vector of an eigenvalue of zero is zero.
    """
    count, length = rows.shape
    if count <= length:
        values, vectors, start = leading_eigenpairs(gram(rows, scale), k, start)
    else:
        square = gram(rows.T, jnp.ones(count, rows.dtype)) * jnp.outer(scale, scale)
        values, right, start = leading_eigenpairs(square, k, start)
        vectors = divide_or_zero(matmul(rows, scale[:, None] * right), sqrt_or_zero(values)[None])
    return Eigenpairs(values, jnp.where(nonzero_eigenvalues(values)[None, :], vectors, 0), start)
