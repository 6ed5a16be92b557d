"""The k largest eigenpairs of a symmetric matrix: fast, certified, and differentiable."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxfactor.numerics.dense import divide_or_zero, epsilon, matmul, sqrt_or_zero
from jaxfactor.numerics.gram import gram

# Extra vectors in the block: convergence depends on the gap to the first eigenvalue outside it.
_GUARD_VECTORS = 3


class Eigenpairs(NamedTuple):
    """Eigenvalues in descending order, their vectors, and a start for a nearby matrix."""

    values: Float[Array, " K"]
    vectors: Float[Array, "T K"]
    warm_start: Float[Array, "T B"]


class _Ritz(NamedTuple):
    values: Array
    vectors: Array
    image: Array
    lowest: Array
    rounds: Array


def cold_start(size: int, k: int, dtype: jnp.dtype) -> Float[Array, "T B"]:
    """A fixed block in general position, for when no earlier solution is at hand."""
    width = min(size, k + _GUARD_VECTORS)
    block = np.random.default_rng(0).standard_normal((size, width))
    return jnp.asarray(np.linalg.qr(block)[0], dtype)


def _descending_eigh(matrix: Array, count: int) -> tuple[Array, Array]:
    values, vectors = jnp.linalg.eigh(matrix, symmetrize_input=False)
    return values[::-1][:count], vectors[:, ::-1][:, :count]


def _block_iteration(matrix: Array, start: Array, tol: Array, k: int) -> tuple[Array, Array, Array]:
    """Chebyshev-filtered subspace iteration, given about the time that `eigh` would take."""
    size, width = start.shape
    most_rounds = min(12 + size // 8, 80)
    trace, squares = jnp.trace(matrix), jnp.sum(matrix**2)

    def settled(ritz: _Ritz) -> Array:
        residual = (ritz.image - ritz.vectors * ritz.values[None, :])[:, :k]
        allowed = (
            4 * epsilon(matrix) * ritz.values[0] + (16 * epsilon(matrix) + tol) * ritz.values[:k]
        )
        return jnp.all(jnp.sum(residual**2, axis=0) <= allowed**2)

    def improve(ritz: _Ritz) -> _Ritz:
        # The roots of the second Chebyshev polynomial on the unwanted part of the spectrum.
        guards = ritz.values[k:]
        upper = jnp.min(jnp.where(guards > 0, guards, jnp.maximum(guards[0], 0)))
        # In a wide panel that part is a narrow band, which its first two moments locate.
        mean = (trace - jnp.sum(ritz.values)) / (size - width)
        spread = sqrt_or_zero((squares - jnp.sum(ritz.values**2)) / (size - width) - mean**2)
        lower = jnp.where(mean > 2 * spread, jnp.minimum(mean - 2 * spread, upper), ritz.lowest)
        centre, radius = (upper + lower) / 2, (upper - lower) / 8**0.5
        block, image = ritz.vectors, ritz.image
        for _ in range(2):
            block = image - (centre + radius) * block
            block = jnp.linalg.qr(matmul(matrix, block) - (centre - radius) * block)[0]
            image = matmul(matrix, block)
        values, rotation = _descending_eigh(matmul(block.T, image), width)
        lowest = jnp.minimum(ritz.lowest, values[-1])
        return _Ritz(
            values, matmul(block, rotation), matmul(image, rotation), lowest, ritz.rounds + 1
        )

    def unfinished(ritz: _Ritz) -> Array:
        hopeful = (ritz.rounds < most_rounds) & jnp.isfinite(ritz.values[0])
        return (ritz.rounds == 0) | (hopeful & ~settled(ritz))

    zero = jnp.zeros((), matrix.dtype)
    image = matmul(matrix, start)
    first = _Ritz(jnp.sum(start * image, axis=0), start, image, zero, jnp.int32(0))
    ritz = lax.while_loop(unfinished, improve, first)
    return ritz.values, ritz.vectors, settled(ritz)


def _shifted_complement(matrix: Array, values: Array, vectors: Array, shift: Array) -> Array:
    """`shift * I - matrix` off the span of `vectors`, and the largest eigenvalue on it."""
    lift = matmul(vectors * (values - shift + values[0])[None, :], vectors.T)
    return shift * jnp.eye(len(matrix), dtype=matrix.dtype) - matrix + lift


def _are_leading(matrix: Array, values: Array, vectors: Array) -> Array:
    """Proof by Cholesky that no eigenvalue outside the given ones exceeds the last of them."""
    complement = _shifted_complement(matrix, values, vectors, values[-1])
    return jnp.isfinite(lax.linalg.cholesky(complement, symmetrize_input=False)[-1, -1])


@partial(jax.custom_jvp, nondiff_argnums=(3,))
def _eigenpairs(matrix: Array, start: Array, tol: Array, k: int) -> Eigenpairs:
    size, width = start.shape
    if size <= max(24, 4 * width):
        values, vectors = _descending_eigh(matrix, width)
        return Eigenpairs(values[:k], vectors[:, :k], vectors)

    scale = jnp.max(jnp.abs(jnp.diagonal(matrix)))
    unit = divide_or_zero(matrix, scale)
    values, vectors, settled = _block_iteration(unit, start, tol, k)
    proven = settled & _are_leading(unit, values[:k], vectors[:, :k])

    def exact(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        # Reading the state keeps the compiler from hoisting `eigh` out of the loop.
        return *_descending_eigh(jnp.where(state[2], 0, unit), width), jnp.bool_(True)

    # A loop of at most one pass, since under `vmap` a `cond` would always run `eigh`.
    values, vectors, _ = lax.while_loop(lambda state: ~state[2], exact, (values, vectors, proven))
    return Eigenpairs(scale * values[:k], vectors[:, :k], vectors)


@_eigenpairs.defjvp
def _eigenpairs_jvp(
    k: int, primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Eigenpairs, Eigenpairs]:
    """First-order perturbation that never sees the unused eigenvalues, so they may tie."""
    matrix, start, tol = primals
    pairs = _eigenpairs(matrix, start, tol, k)
    values, vectors, _ = pairs
    pushed = matmul(tangents[0], vectors) / 2 + matmul(vectors.T, tangents[0]).T / 2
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
        return jnp.linalg.solve(_shifted_complement(matrix, values, vectors, shift), target)

    tilt = lax.map(solve, (shifts, outside)).T  # One by one: see `batching` for why.
    vectors_dot = matmul(vectors, turn) + tilt
    return pairs, Eigenpairs(jnp.diagonal(inside), vectors_dot, jnp.zeros_like(start))


def nonzero_eigenvalues(values: Float[Array, " K"]) -> Array:
    """Which of some descending eigenvalues stand clear of the first one's round-off."""
    return values > 32 * epsilon(values) * values[:1]


def leading_eigenpairs(
    matrix: Float[Array, "T T"],
    k: int,
    start: Float[Array, "T B"] | None = None,
    tol: ArrayLike = 0.0,
) -> Eigenpairs:
    """The k algebraically largest eigenvalues of a symmetric matrix, and their vectors.

    A block iteration runs from `start` to round-off, or to a relative residual of `tol`, and is
    then proved to have found the largest eigenvalues. Where it cannot be, as on a small gap, a
    full `eigh` takes over.
    """
    if start is None:
        start = cold_start(len(matrix), k, matrix.dtype)
    if k == 0:
        return Eigenpairs(jnp.zeros(0, matrix.dtype), start[:, :0], start)
    return _eigenpairs(matrix, *lax.stop_gradient((start, jnp.asarray(tol, matrix.dtype))), k)


def leading_row_eigenpairs(
    rows: Float[Array, "T N"],
    scale: Float[Array, " N"],
    k: int,
    start: Float[Array, "S B"] | None = None,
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
