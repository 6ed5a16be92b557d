"""The estimators on nested cross-sections, stopped by Chen, Connor and Korajczyk's rule.

A study needs only the factors, of the first n assets for many n. Assets come in equal blocks, so
n is a loop bound and one compiled program serves every size.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.estimators import stroyny
from jaxfactor.estimators.apc import residual_share
from jaxfactor.estimators.hfa import common_part
from jaxfactor.numerics.columns import sum_squares
from jaxfactor.numerics.cpu.inverses import invert_each
from jaxfactor.numerics.cpu.products import contract
from jaxfactor.numerics.dense import (
    apply_each,
    divide_or_zero,
    matmul,
    orthonormalize,
    sqrt_or_zero,
    sum_rows,
)
from jaxfactor.numerics.eigen import leading_eigenpairs
from jaxfactor.numerics.gram import gram
from jaxfactor.numerics.regression import normal_equations, regress_columns
from jaxfactor.numerics.uniqueness import variance_floor
from jaxfactor.runtime.batching import map_each

_EIGEN_TOL = 1e-6


class StoppingRule(NamedTuple):
    """Stop when each factor has this R² on those of the step before. The default is the paper's."""

    r2: float = 0.999
    most_steps: int = 200


_PAPERS_RULE = StoppingRule()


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
    start: Array
    variance: Float[Array, " T"]


def in_blocks(panel: Float[Array, "N T"], size: int) -> Float[Array, "B T M"]:
    """Cut a panel whose number of assets is a multiple of `size`."""
    return panel.reshape(-1, size, panel.shape[1]).mT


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


def _sum_over(blocks: tuple[Any, ...], count: Array, term: Callable[[Any], Any]) -> Any:
    def at(i: Any) -> Any:
        return term(jax.tree.map(lambda part: part[i], blocks))

    if len(blocks[0]) == 1:
        return at(0)
    zero = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), jax.eval_shape(at, 0))
    return lax.fori_loop(0, count, lambda i, total: jax.tree.map(jnp.add, total, at(i)), zero)


def _solve_each(normal: Array, cross: Array) -> Array:
    return apply_each(invert_each(normal)[0], cross)


def _regress(block: Blocks, factors: Array, precision: Array | None = None) -> tuple[Array, Array]:
    fit = regress_columns(block.values, block.mask, factors, precision)
    return fit.coefficients, fit.cross_products


def _centred_basis(factors: Array) -> Array:
    return orthonormalize((factors - jnp.mean(factors, axis=1, keepdims=True)).T).T


class _Progress(NamedTuple):
    fit: Fit
    basis: Float[Array, "K T"]
    least_r2: Array
    steps: Array


def _until_settled(
    step: Callable[[Fit], Fit], start: Fit, rule: StoppingRule, compare_start: bool = True
) -> Fit:
    """Iterate until the rule is met. If the steps run out first, the factors are NaN."""

    def advance(last: _Progress) -> _Progress:
        fit = step(last.fit)
        centred = fit.factors - jnp.mean(fit.factors, axis=1, keepdims=True)
        r2 = jnp.sum(matmul(centred, last.basis.T) ** 2, axis=1) / jnp.sum(centred**2, axis=1)
        return _Progress(fit, _centred_basis(fit.factors), jnp.min(r2), last.steps + 1)

    basis = _centred_basis(start.factors) if compare_start else jnp.zeros_like(start.factors)
    first = _Progress(start, basis, jnp.zeros((), basis.dtype), jnp.int32(0))
    fit, _, r2, _ = lax.while_loop(
        lambda last: (last.least_r2 < rule.r2) & (last.steps < rule.most_steps), advance, first
    )
    return fit._replace(factors=jnp.where(r2 >= rule.r2, fit.factors, jnp.nan))


def principal(cross: Array, k: int, start: Array | None = None) -> Fit:
    """APC of a matrix of mean cross-products, with Jones's first variances."""
    _, vectors, start = leading_eigenpairs(cross, k, start, _EIGEN_TOL)
    return Fit(vectors.T, start, jnp.diagonal(cross) / 2)


def joreskog(cross: Array, fit: Fit) -> Fit:
    """Jones's steps 3 to 5, as printed. The factors are not yet orthonormal."""
    root, diagonal = jnp.sqrt(fit.variance), jnp.diagonal(cross)
    values, vectors, start = leading_eigenpairs(
        cross / jnp.outer(root, root), len(fit.factors), fit.start, _EIGEN_TOL
    )
    factors = vectors.T * root[None, :]
    common = common_part(factors, jnp.maximum(values, 1))
    return Fit(factors, start, jnp.maximum(diagonal - common, variance_floor(root) * diagonal))


def _reweighted(blocks: Blocks, count: Array, factors: Array, precision: Array | None) -> Array:
    """The sum of cross-products, with each asset over its weighted residual variance."""

    def term(block: Blocks) -> Array:
        total = block.squares if precision is None else sum_squares(block.values, weights=precision)
        slopes, cross = _regress(block, factors, precision)
        residual = residual_share(sum_rows(slopes * cross), total) * total
        weights = divide_or_zero(block.counts - len(factors), residual)
        return gram(block.values, sqrt_or_zero(weights))

    return _sum_over(blocks, count, term)


def _principal_axes(rows: Array, strength: Array) -> Array:
    return matmul(jnp.linalg.eigh(strength)[1][:, ::-1].T, rows)


def _stroyny(blocks: Blocks, count: Array, start: Fit, rule: StoppingRule) -> Array:
    """EM, in which `start` carries the whitened scores. Gives canonical GLS scores."""
    periods = start.factors.shape[1]
    with_variance = blocks.values, blocks.squares / periods - (blocks.sums / periods) ** 2

    def step(fit: Fit) -> Fit:
        def term(block: tuple[Array, Array]) -> Array:
            values, total = block
            loadings, residual = stroyny.maximize(fit.start, values, total)
            weighted = divide_or_zero(loadings, stroyny.floored(residual, total)[None, :])
            return contract(weighted, values, 1)

        cross = _sum_over(with_variance, count, term)
        normal = matmul(cross, fit.start.T)
        # The rule compares canonical factors, on whose axes the E step is a plain shrinkage.
        strength, axes = jnp.linalg.eigh(normal)
        factors = matmul(axes[:, ::-1].T, cross)
        shrink = 1 / (1 + strength[::-1])
        scores = (factors - jnp.mean(factors, axis=1, keepdims=True)) * shrink[:, None]
        return Fit(factors, stroyny.whiten(scores, jnp.diag(shrink), periods), fit.variance)

    first = start._replace(start=_centred_basis(start.factors) * periods**-0.5)
    return _until_settled(step, first, rule, compare_start=False).factors


def _least_squares(blocks: Blocks, count: Array, start: Fit, rule: StoppingRule) -> Array:
    """Stock and Watson's estimator, by alternating the paper's equations 11 and 12."""

    def step(fit: Fit) -> Fit:
        def term(block: Blocks) -> tuple[Array, Array, Array]:
            loadings, _ = _regress(block, fit.factors)
            normal, cross = normal_equations(block.values, block.mask, loadings, axis=1)
            return normal, cross, jnp.sum(loadings[:, None, :] * loadings[None, :, :], axis=2)

        normal, cross, strength = _sum_over(blocks, count, term)
        basis, triangle = jnp.linalg.qr(_solve_each(normal, cross).T)
        strength = matmul(triangle, matmul(strength, triangle.T))
        return fit._replace(factors=_principal_axes(basis.T, strength))

    return _until_settled(step, start, rule).factors


def fit_nested(
    names: tuple[str, ...],
    k: int,
    blocks: Blocks,
    count: Array,
    products: Array,
    pairs: Array,
    rule: StoppingRule = _PAPERS_RULE,
) -> Float[Array, "E K T"]:
    """Each named estimator's factors on the first `count` blocks.

    `products` are their summed cross-products of periods, and `pairs` the counts of those.
    """
    cross = divide_or_zero(products, pairs)
    apc = principal(cross, k)
    cross_x = divide_or_zero(_reweighted(blocks, count, apc.factors, None), pairs)
    apc_x = principal(cross_x, k, apc.start)

    def hfa(cross: Array, start: Fit) -> Fit:
        return _until_settled(partial(joreskog, cross), start, rule, compare_start=False)

    def alternate(fit: Fit) -> Fit:
        moments = divide_or_zero(_reweighted(blocks, count, fit.factors, 1 / fit.variance), pairs)
        return hfa(moments, fit)

    def orthonormal(fit: Fit) -> Array:
        return orthonormalize(fit.factors.T).T

    fits = {
        "apc": lambda: apc.factors,
        "apc_x": lambda: apc_x.factors,
        "hfa": lambda: orthonormal(hfa(cross, apc)),
        "mlfa": lambda: _stroyny(blocks, count, apc_x, rule),
        "apc_em": lambda: _least_squares(blocks, count, apc, rule),
        "hfa_x": lambda: orthonormal(_until_settled(alternate, hfa(cross_x, apc_x), rule)),
    }
    return jnp.stack([fits[name]() for name in names])
