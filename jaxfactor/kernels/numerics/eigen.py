"""The k largest eigenpairs of a symmetric matrix: fast, certified, and differentiable."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxfactor.kernels.numerics.dense import (
    diagonal,
    divide_or_zero,
    epsilon,
    matmul,
    sqrt_or_zero,
    sum_rows,
    unless,
)
from jaxfactor.kernels.numerics.lanczos import basis_size, generic_vectors, lanczos
from jaxfactor.kernels.numerics.operators import ScaledGram, ScaledMatrix
from jaxfactor.kernels.numerics.perturbation import Pairs, as_eigenpairs, nonzero_eigenvalues
from jaxfactor.kernels.runtime.plan import ExecutionPath, path
from jaxfactor.kernels.runtime.solving import as_result_of, in_turn, solved

_LARGEST_PLAIN = 32
_LARGEST_PLAIN_IF_SMALL = 64  # Compiling Lanczos's method takes as long as a thousand such `eigh`.
_LARGEST_DIRECT = 64  # An accelerator decomposes a batch of these before Lanczos's slowest lane.
_FEW_ROWS = 100


class Eigenpairs(NamedTuple):
    """Eigenvalues in descending order, their vectors, and a start for a nearby matrix."""

    values: Float[Array, " K"]
    vectors: Float[Array, "T K"]
    warm_start: Float[Array, " T"]


def is_plain(size: int, k: int) -> bool:
    """Whether a full `eigh` is as quick as Lanczos's method, even from a good start."""
    largest = _LARGEST_PLAIN_IF_SMALL if path() is ExecutionPath.SMALL else _LARGEST_PLAIN
    return size <= max(2 * basis_size(k), largest)


def _is_direct(size: int, k: int) -> bool:
    """Whether a full `eigh` is quicker from no start. Lanczos's method is slow for many pairs."""
    largest = _LARGEST_DIRECT if path() is ExecutionPath.ACCELERATOR else min(3 * k**2, _FEW_ROWS)
    return is_plain(size, k) or size <= max(7 * k, largest)


def descending_eigh(matrix: Array, count: int) -> Pairs:
    """The largest eigenvalues and their vectors, from a full decomposition."""
    # LAPACK reads by columns, so it takes the transpose without a copy.
    vectors, values = lax.linalg.eigh(matrix.T, symmetrize_input=False)
    return Pairs(values[::-1][:count], vectors.T[::-1][:count])


def _spread_is_below(matrix: Array, values: Array, bound: Array) -> Array:
    """No other eigenvalue is further from their mean than the root of their summed squares."""
    unit, count = divide_or_zero(1, values[0]), len(matrix) - len(values)
    squares, values = jnp.sum(matrix * matrix), unit * values
    # Squares that may have vanished prove nothing.
    squares = jnp.where(squares > jnp.finfo(squares.dtype).tiny ** 0.5, squares * unit**2, jnp.nan)
    mean = (unit * jnp.sum(diagonal(matrix)) - jnp.sum(values)) / count
    deviations = squares - jnp.sum(values**2) - count * mean**2
    return mean + jnp.sqrt(deviations + len(matrix) * epsilon(matrix) * squares) < unit * bound


def others_are_below(matrix: Array, pairs: Pairs, bound: Array) -> Array:
    """Proof that no eigenvalue outside the given ones exceeds a bound."""
    values, block = pairs

    def by_cholesky(one: ArrayLike) -> Array:
        lift = matmul(block.T * (one * (values - bound + values[0]))[None, :], block)
        complement = bound * jnp.eye(len(matrix), dtype=matrix.dtype) - (matrix - lift)
        return lax.linalg.cholesky(complement.T, symmetrize_input=False)[-1, -1]

    # Strong factors need no factorisation.
    return jnp.isfinite(unless(_spread_is_below(matrix, values, bound), values[0], by_cholesky))


def are_leading(matrix: Array, pairs: Pairs) -> Array:
    """Proof that no eigenvalue outside the given ones exceeds the last of them."""
    return others_are_below(matrix, pairs, pairs.values[-1])


def _by_eigh(k: int, operator: ScaledMatrix) -> tuple[Pairs, Pairs]:
    values, block = descending_eigh(operator.dense(), len(operator.scale))
    return Pairs(values[:k], block[:k]), Pairs(jnp.pad(values[k:], (k, 0)), block)


def _by_lanczos(k: int, operator: ScaledMatrix, start: Array, tol: Array) -> tuple[Pairs, None]:
    matrix = operator.dense()
    scale = jnp.max(jnp.abs(diagonal(matrix)))  # So that squares neither overflow nor vanish.
    unit = divide_or_zero(1, scale)
    # Side by side, the windows of a run read their one panel sooner than a matrix each.
    source, times = operator.source, operator.times
    if source is not None and source.first is not None and path() is ExecutionPath.ACCELERATOR:
        times = lambda block: source.times(block * operator.scale) * operator.scale  # noqa: E731
    values, block, error = lanczos(lambda vector: unit * times(vector), start, k, tol)
    pairs = Pairs(values * scale, block)
    proven = (error <= tol) & are_leading(matrix, pairs)
    return unless(proven, pairs, lambda one: descending_eigh(operator.dense(one), k)), None


def leading_eigenpairs(
    matrix: Float[Array, "T T"] | ScaledMatrix,
    k: int,
    start: Float[Array, " T"] | None = None,
    tol: ArrayLike = 0.0,
) -> Eigenpairs:
    """The k algebraically largest eigenvalues of a symmetric matrix, and their vectors.

    Lanczos's method runs from `start` to round-off, or to an error of `tol`, and is
    then proved to have found the largest eigenvalues. Where it cannot be, as on a small gap, a
    full `eigh` takes over. The vectors' signs are arbitrary.
    """
    if not isinstance(matrix, ScaledMatrix):
        matrix = as_result_of(matrix, lambda x: (x + x.T) / 2, matrix)
        matrix = ScaledMatrix(matrix, jnp.ones(len(matrix), matrix.dtype))
    size, dtype = len(matrix.scale), matrix.scale.dtype
    start = generic_vectors(1, size, dtype)[0] if start is None else start
    if k == 0:
        return Eigenpairs(jnp.zeros(0, dtype), jnp.zeros((size, 0), dtype), start)
    if _is_direct(size, k):
        pairs, others = solved(partial(_by_eigh, k), matrix)
    else:
        pairs, others = solved(
            in_turn(partial(_by_lanczos, k)), matrix, start, jnp.asarray(tol, dtype)
        )
    values, block = as_eigenpairs(matrix, pairs, others)
    return Eigenpairs(values, block.T, sum_rows(pairs.block))


def along_axis(source: ScaledGram, values: Array, block: Array, axis: int) -> Array:
    """A Gram matrix's eigenvectors, in rows, as those on a given axis of its panel.

    The vector of an eigenvalue of zero is zero.
    """
    lengths = jnp.where(nonzero_eigenvalues(values), sqrt_or_zero(values), 0)[:, None]
    if source.axis == axis:
        return jnp.where(lengths > 0, block, 0)
    return divide_or_zero(source.across(block), lengths)


def leading_row_eigenpairs(
    rows: Float[Array, "T N"], scale: Float[Array, " N"], k: int
) -> Eigenpairs:
    """The leading eigenpairs of `gram(rows, scale)`, found on the smaller side of `rows`."""
    ones = jnp.ones(len(rows), rows.dtype)
    is_wide = len(rows) <= len(scale)
    source = ScaledGram(rows, ones, scale, 0) if is_wide else ScaledGram(rows, scale, ones, 1)
    values, vectors, start = leading_eigenpairs(source.written(), k)
    return Eigenpairs(values, along_axis(source, values, vectors.T, 0).T, start)
