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
    sqrt_or_zero,
    sum_rows,
)
from jaxfactor.numerics.eigen import leading_eigenpairs, others_are_below
from jaxfactor.numerics.fixed_point import until_proven
from jaxfactor.numerics.gram import gram
from jaxfactor.numerics.operators import ScaledMatrix
from jaxfactor.numerics.qr import orthonormalize, qr
from jaxfactor.numerics.regression import normal_equations, regress_columns
from jaxfactor.numerics.subspace import Subspace, first_subspace, follow_eigenpairs, is_proven
from jaxfactor.numerics.uniqueness import variance_floor
from jaxfactor.runtime.batching import map_each

EIGEN_TOL = 1e-6
_FEWEST_SHARED, _MOST_PASSES = 3, 4  # Blocks and passes within which corrections repay themselves.
_CONTRACTION = 0.25  # Each correction leaves at most about this times the first move of its error.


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
    _, vectors, start = leading_eigenpairs(cross, k, start, EIGEN_TOL)
    return Fit(vectors.T, start, jnp.diagonal(cross) / 2)


def joreskog(cross: Array, fit: Fit) -> Fit:
    """Jones's steps 3 to 5, as printed, within `by_joreskog`. The factors are not orthonormal."""
    root, diagonal = jnp.sqrt(fit.variance), jnp.diagonal(cross)
    values, vectors, subspace = follow_eigenpairs(
        ScaledMatrix(cross, 1 / root), len(fit.factors), fit.start[0]
    )
    factors = vectors * root[None, :]
    common = common_part(factors, jnp.maximum(values, 1))
    variance = jnp.maximum(diagonal - common, variance_floor(root) * diagonal)
    return Fit(factors, (subspace, root), variance)


def by_joreskog(cross: Array, start: Fit, iterate: Callable[[Any, Fit], tuple[Fit, Any]]) -> Any:
    """What `iterate(step, fit)` gives beside its last fit, whose vectors are proved to lead."""
    k, root = len(start.factors), jnp.sqrt(start.variance)
    known = start.factors / root[None, :]
    first = first_subspace(ScaledMatrix(cross, 1 / root), k, EIGEN_TOL, known)

    def attempt(is_exact: Array) -> tuple[Any, Array]:
        fit = start._replace(start=(first._replace(is_exact=is_exact), root))
        last, result = iterate(partial(joreskog, cross), fit)
        subspace, last_root = last.start
        return result, is_proven(ScaledMatrix(cross, 1 / last_root), subspace)

    return until_proven(attempt)[0]


def _reweighted(blocks: Blocks, count: Array, factors: Array, precision: Array | None) -> Array:
    """The sum of cross-products, with each asset over its weighted residual variance."""

    def term(block: Blocks) -> Array:
        total = block.squares if precision is None else sum_squares(block.values, weights=precision)
        slopes, cross = _regress(block, factors, precision)
        weights = _precisions(sum_rows(slopes * cross), total, block.counts - len(factors))
        return gram(block.values, sqrt_or_zero(weights))

    return sum_over(blocks, count, term)


def _precisions(explained: Array, total: Array, freedom: Array) -> Array:
    return divide_or_zero(freedom, residual_share(explained, total) * total)


class Reweighted(NamedTuple):
    """APC-X's weights for all the assets of a panel without gaps, and their running products."""

    weights: Float[Array, "B M"]
    products: Float[Array, "B T T"]


def reweighted_once(blocks: Blocks, products: Array, k: int) -> Reweighted:
    """What every size can start from, given the cross-products of all the blocks."""
    factors = principal(products, k).factors

    def add(total: Array, block: Blocks) -> tuple[Array, Reweighted]:
        explained = sum_rows(contract(factors, block.values, 0) ** 2)
        weights = _precisions(explained, block.squares, block.counts - k)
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


def _apc_x_from_shared(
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
            weights = _precisions(sum_rows(slopes[:k] ** 2), block.squares, block.counts - k)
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
    leads = others_are_below(first_cross, first.values, first.block.T, bound)

    def afresh(_: Array) -> Array:
        cross = _reweighted(blocks, count, apc.factors, None) / pairs
        return principal(cross, k, apc.start).factors

    factors = lax.cond(leads & (last.error <= EIGEN_TOL), lambda x: x, afresh, last.subspace.block)
    return apc._replace(factors=factors)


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

        cross = sum_over(with_variance, count, term)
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

        normal, cross, strength = sum_over(blocks, count, term)
        basis, triangle = qr(_solve_each(normal, cross).T)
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
    shared: Reweighted | None = None,
) -> Float[Array, "E K T"]:
    """Each named estimator's factors on the first `count` blocks.

    `products` are their summed cross-products of periods, and `pairs` the counts of those.
    `shared` spares `apc_x` its own cross-products, which only `hfa_x` still needs.
    """
    cross = divide_or_zero(products, pairs)
    apc = principal(cross, k)
    if shared is None or "hfa_x" in names:
        cross_x = divide_or_zero(_reweighted(blocks, count, apc.factors, None), pairs)
        apc_x = principal(cross_x, k, apc.start)
    else:
        apc_x = _apc_x_from_shared(blocks, count, pairs, apc, shared)

    def hfa(cross: Array, start: Fit) -> Fit:
        def iterate(step: Callable[[Fit], Fit], first: Fit) -> tuple[Fit, Fit]:
            last = _until_settled(step, first, rule, compare_start=False)
            return last, last._replace(start=None)

        return by_joreskog(cross, start, iterate)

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
