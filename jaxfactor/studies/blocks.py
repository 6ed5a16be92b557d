"""A panel in equal blocks of assets, and sums over its first blocks."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.estimators.apc import residual_share
from jaxfactor.kernels.numerics.columns import sum_squares
from jaxfactor.kernels.numerics.dense import (
    divide_or_zero,
    matmul,
    sqrt_or_zero,
    sum_rows,
)
from jaxfactor.kernels.numerics.eigen import leading_eigenpairs
from jaxfactor.kernels.numerics.gram import gram
from jaxfactor.kernels.numerics.regression import regress_columns
from jaxfactor.kernels.runtime.batching import map_each

EIGEN_TOL = 1e-6


class Blocks(NamedTuple):
    """A panel in blocks of assets, with zeros in its gaps, and each asset's sums."""

    values: Float[Array, "B T M"]
    mask: Float[Array, "B T M"] | None
    counts: Float[Array, "B #M"]
    sums: Float[Array, "B M"]
    squares: Float[Array, "B M"]


class Fit(NamedTuple):
    """Factors in rows, and a start for the next step."""

    factors: Float[Array, "K T"]
    start: Any
    variance: Float[Array, " T"]


def with_sums(values: Float[Array, "B T M"], mask: Float[Array, "B T M"] | None) -> Blocks:
    """The blocks of a panel, which is first set to zero off its mask."""
    ones = jnp.ones(values.shape[1], values.dtype)

    def sums(block: tuple[Array, Array | None]) -> tuple[Array, Array, Array]:
        counts = jnp.sum(ones, keepdims=True) if block[1] is None else matmul(ones, block[1])
        return counts, matmul(ones, block[0]), sum_squares(block[0])

    values = values if mask is None else values * mask
    return Blocks(values, mask, *map_each(sums, (values, mask)))


def running_products(blocks: Float[Array, "B T M"]) -> Float[Array, "B T T"]:
    """The cross-products of periods over the first block, the first two, and so on."""

    def add(total: Array, block: Array) -> tuple[Array, Array]:
        total = total + gram(block, jnp.ones(block.shape[1], block.dtype))
        return total, total

    return lax.scan(add, jnp.zeros(blocks.shape[1:2] * 2, blocks.dtype), blocks)[1]


def sum_over(blocks: tuple[Any, ...], count: Array, term: Callable[[Any], Any]) -> Any:
    """The sum of a term over the first `count` blocks."""

    def at(i: Any) -> Any:
        return term(jax.tree.map(lambda part: part[i], blocks))

    if len(blocks[0]) == 1:
        return at(0)
    zero = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), jax.eval_shape(at, 0))
    return lax.fori_loop(0, count, lambda i, total: jax.tree.map(jnp.add, total, at(i)), zero)


def regress_block(
    block: Blocks, factors: Array, precision: Array | None = None
) -> tuple[Array, Array]:
    """Each asset's slopes on the factors, and its cross-products with them."""
    fit = regress_columns(block.values, block.mask, factors, precision)
    return fit.coefficients, fit.cross_products


def principal(cross: Array, k: int, start: Array | None = None) -> Fit:
    """APC of a matrix of mean cross-products, with Jones's first variances."""
    _, vectors, start = leading_eigenpairs(cross, k, start, EIGEN_TOL)
    return Fit(vectors.T, start, jnp.diagonal(cross) / 2)


def reweighted_products(
    blocks: Blocks, count: Array, factors: Array, precision: Array | None
) -> Array:
    """The sum of cross-products, with each asset over its weighted residual variance."""

    def term(block: Blocks) -> Array:
        total = block.squares if precision is None else sum_squares(block.values, weights=precision)
        slopes, cross = regress_block(block, factors, precision)
        weights = asset_precisions(sum_rows(slopes * cross), total, block.counts - len(factors))
        return gram(block.values, sqrt_or_zero(weights))

    return sum_over(blocks, count, term)


def asset_precisions(explained: Array, total: Array, freedom: Array) -> Array:
    """Each asset's inverse residual variance, from its sums of squares."""
    return divide_or_zero(freedom, residual_share(explained, total) * total)
