"""Lanczos's method with thick restarts (Wu and Simon 2000), for the largest eigenvalues."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.numerics.dense import epsilon, get_row, matmul, put_row
from jaxfactor.kernels.runtime.plan import ExecutionPath, path

_GUARDS = 1  # Extra vectors kept at a restart, which widen the gap that convergence depends on.
_LEAST_STEPS = 9

Product = Callable[[Array], Array]


class _Round(NamedTuple):
    values: Float[Array, " J"]
    vectors: Float[Array, "J T"]
    following: Float[Array, " T"]
    error: Array
    rounds: Array


def generic_vectors(count: int, size: int, dtype: jnp.dtype) -> Float[Array, "C T"]:
    """Fixed vectors of about unit length, in general position. Checkpoints compare them."""
    return jnp.asarray(np.random.default_rng(0).standard_normal((count, size)) / size**0.5, dtype)


def basis_size(k: int) -> int:
    """How many vectors a round of `lanczos` holds."""
    return k + _GUARDS + max(_LEAST_STEPS, k + _GUARDS + 3)


def _nudges(count: int, like: Array) -> Array:
    """Vectors as small as round-off, which give a new direction once the Krylov space runs out."""
    return epsilon(like) / 4 * generic_vectors(count, len(like), like.dtype)


def _extend(
    times: Product, nudges: Array, j: Array, state: tuple[Array, Array, Array]
) -> tuple[Array, Array, Array]:
    basis, projected, vector = state
    vector = vector * lax.rsqrt(matmul(vector, vector))
    basis = put_row(basis, vector, j)
    image = times(vector) + get_row(nudges, j)
    overlaps = matmul(basis, image)
    image -= matmul(overlaps, basis)
    image -= matmul(matmul(basis, image), basis)
    return basis, put_row(projected, overlaps, j), image


def ritz_pairs(
    matrix: Float[Array, "T T"], start: Float[Array, " T"], count: int
) -> tuple[Float[Array, " C"], Float[Array, "C T"]]:
    """The descending eigenpairs within a Krylov space, of a matrix and a start of at most one."""
    nudges = _nudges(count + 1, matrix)
    blank = (jnp.zeros((count, size), matrix.dtype) for size in (len(matrix), count))
    first = (*blank, start + nudges[-1])
    basis, projected, _ = lax.fori_loop(
        0, count, partial(_extend, lambda x: matmul(x, matrix), nudges), first
    )
    mixes, values = lax.linalg.eigh(projected, lower=True, symmetrize_input=False)
    return values[::-1], matmul(mixes[:, ::-1].T, basis)


def lanczos(
    times: Product, start: Float[Array, " T"], k: int, tol: Array | float
) -> tuple[Float[Array, " K"], Float[Array, "K T"], Array]:
    """Leading eigenvalues, their vectors in rows, and about their error beyond round-off.

    `times` multiplies a vector by a matrix whose diagonal is of order one. It stops at an error of
    `tol`, or after about the time that `eigh` would take. It can miss one of a tied pair.
    """
    size, kept, span, eps = len(start), k + _GUARDS, basis_size(k), epsilon(start)
    nudges = _nudges(span, start)
    extend = partial(_extend, times, nudges)
    # A loop's counter and slices are kernels there.
    is_unrolled = path() is ExecutionPath.ACCELERATOR

    def restart(last: _Round) -> _Round:
        basis = jnp.pad(last.vectors, ((0, span - kept), (0, 0)))
        projected = jnp.diag(jnp.pad(last.values, (0, span - kept)))
        state = lax.fori_loop(
            kept, span, extend, (basis, projected, last.following), unroll=is_unrolled
        )
        basis, projected, following = state
        mixes, values = lax.linalg.eigh(projected, lower=True, symmetrize_input=False)
        values, mixes = values[: -kept - 1 : -1], mixes[:, : -kept - 1 : -1]
        residuals = jnp.abs(mixes[-1, :k]) * jnp.sqrt(matmul(following, following))
        excess = residuals - 4 * eps * values[0] - 16 * eps * jnp.abs(values[:k])
        error = jnp.max(jnp.where(excess <= 0, 0, excess / jnp.abs(values[:k] - values[k])))
        return _Round(values, matmul(mixes.T, basis), following, error, last.rounds + 1)

    def unfinished(last: _Round) -> Array:
        return (last.error > tol) & (last.rounds < min(8 + size // 6, 100))

    # The first round keeps vectors of zeros, whose values lie below the leading ones.
    nothing = jnp.full(kept, -2, start.dtype), jnp.zeros((kept, size), start.dtype)
    first = _Round(*nothing, start + nudges[0], jnp.asarray(jnp.inf, start.dtype), jnp.int32(0))
    if path() is ExecutionPath.ACCELERATOR:
        first = restart(first)  # One round is certain, so the host need not wait to ask.
    last = lax.while_loop(unfinished, restart, first)
    return last.values[:k], last.vectors[:k], last.error
