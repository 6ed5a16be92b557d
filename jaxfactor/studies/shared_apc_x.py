"""APC-X on nested cross-sections, from one Gram matrix that all the sizes share."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.numerics.cpu.products import contract
from jaxfactor.kernels.numerics.dense import (
    divide_or_zero,
    matmul,
    sqrt_or_zero,
    sum_rows,
)
from jaxfactor.kernels.numerics.eigen import others_are_below
from jaxfactor.kernels.numerics.gram import gram
from jaxfactor.kernels.numerics.operators import ScaledMatrix
from jaxfactor.kernels.numerics.subspace import Subspace, first_subspace, follow_eigenpairs
from jaxfactor.studies.blocks import (
    EIGEN_TOL,
    Blocks,
    Fit,
    asset_precisions,
    principal,
    reweighted_products,
)

_FEWEST_SHARED, _MOST_PASSES = 3, 4  # Blocks and passes within which corrections repay themselves.
_CONTRACTION = 0.25  # Each correction leaves at most about this times the first move of its error.


class Reweighted(NamedTuple):
    """APC-X's weights for all the assets of a panel without gaps, and their running products."""

    weights: Float[Array, "B M"]
    products: Float[Array, "B T T"]


def reweighted_once(blocks: Blocks, products: Array, k: int) -> Reweighted:
    """What every size can start from, given the cross-products of all the blocks."""
    factors = principal(products, k).factors

    def add(total: Array, block: Blocks) -> tuple[Array, Reweighted]:
        explained = sum_rows(contract(factors, block.values, 0) ** 2)
        weights = asset_precisions(explained, block.squares, block.counts - k)
        total = total + gram(block.values, sqrt_or_zero(weights))
        return total, Reweighted(weights, total)

    return lax.scan(add, jnp.zeros_like(products), blocks)[1]


class _Corrected(NamedTuple):
    cross: Float[Array, "T T"]
    subspace: Subspace
    largest_ratio: Array  # Of an asset's true weight to its shared one.
    first_move: Array
    error: Array
    steps: Array


def apc_x_from_shared(
    blocks: Blocks, count: Array, pairs: Array, apc: Fit, shared: Reweighted
) -> Fit:
    """APC-X with no Gram matrix of its own, unless its vectors cannot be proved without one.

    The shared matrix has other weights. Each pass over the blocks makes it exact on its leading
    vectors, which then move by about a hundredth of their last move.
    """
    k, first_cross = len(apc.factors), shared.products[count - 1] / pairs
    ones = jnp.ones_like(apc.variance)
    start = first_subspace(ScaledMatrix(first_cross, ones), k, EIGEN_TOL, apc.factors)
    first = follow_eigenpairs(ScaledMatrix(first_cross, ones), k, start)[2]

    def correct(last: _Corrected) -> _Corrected:
        rows = last.subspace.block
        both = jnp.concatenate([apc.factors, rows])

        def add(i: Array, totals: tuple[Array, Array]) -> tuple[Array, Array]:
            block = jax.tree.map(lambda part: part[i], blocks)
            slopes = contract(both, block.values, 0)
            weights = asset_precisions(sum_rows(slopes[:k] ** 2), block.squares, block.counts - k)
            images = contract(slopes[k:] * weights[None, :], block.values, 1)
            ratios = divide_or_zero(weights, shared.weights[i])
            return totals[0] + images, jnp.maximum(totals[1], ratios)

        zeros = jnp.zeros_like(rows), jnp.zeros_like(shared.weights[0])
        images, ratios = lax.fori_loop(0, count, add, zeros)
        missing = images / pairs - matmul(rows, last.cross)
        half = matmul(rows.T, missing - matmul(matmul(missing, rows.T), rows) / 2)
        cross = last.cross + half + half.T
        subspace = follow_eigenpairs(ScaledMatrix(cross, ones), k, last.subspace)[2]
        outside = subspace.block - matmul(matmul(subspace.block, rows.T), rows)
        move = jnp.sqrt(jnp.max(jnp.sum(outside**2, axis=1)))
        first_move = jnp.where(last.steps == 0, move, last.first_move)
        error = move * first_move * _CONTRACTION
        return _Corrected(cross, subspace, jnp.max(ratios), first_move, error, last.steps + 1)

    def is_unsettled(last: _Corrected) -> Array:
        return (count >= _FEWEST_SHARED) & (last.error > EIGEN_TOL) & (last.steps < _MOST_PASSES)

    one = jnp.ones((), ones.dtype)
    last = lax.while_loop(
        is_unsettled, correct, _Corrected(first_cross, first, one, one, one, jnp.int32(0))
    )
    # The true matrix is at most the largest ratio times the shared one, and so is each eigenvalue.
    bound = last.subspace.values[-1] / last.largest_ratio
    leads = others_are_below(first_cross, first.pairs, bound)

    def afresh(_: Array) -> Array:
        cross = reweighted_products(blocks, count, apc.factors, None) / pairs
        return principal(cross, k, apc.start).factors

    factors = lax.cond(leads & (last.error <= EIGEN_TOL), lambda x: x, afresh, last.subspace.block)
    return apc._replace(factors=factors)
