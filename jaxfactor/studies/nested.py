"""The estimators on nested cross-sections, stopped by Chen, Connor and Korajczyk's rule.

A study needs only the factors, of the first n assets for many n. Assets come in equal blocks, so
n is a loop bound and one compiled program serves every size.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.estimators import stroyny
from jaxfactor.kernels.estimators.hfa import common_part
from jaxfactor.kernels.numerics.cpu.inverses import invert_each
from jaxfactor.kernels.numerics.cpu.products import contract
from jaxfactor.kernels.numerics.dense import (
    apply_each,
    divide_or_zero,
    matmul,
)
from jaxfactor.kernels.numerics.fixed_point import until_proven
from jaxfactor.kernels.numerics.operators import ScaledMatrix
from jaxfactor.kernels.numerics.qr import orthonormalize, qr
from jaxfactor.kernels.numerics.regression import normal_equations
from jaxfactor.kernels.numerics.subspace import first_subspace, follow_eigenpairs, is_proven
from jaxfactor.kernels.numerics.uniqueness import variance_floor
from jaxfactor.studies.blocks import (
    EIGEN_TOL,
    Blocks,
    Fit,
    principal,
    regress_block,
    reweighted_products,
    sum_over,
)
from jaxfactor.studies.shared_apc_x import Reweighted, apc_x_from_shared


class StoppingRule(NamedTuple):
    """Stop when each factor has this R² on those of the step before. The default is the paper's."""

    r2: float = 0.999
    most_steps: int = 200


_PAPERS_RULE = StoppingRule()


def _solve_each(normal: Array, cross: Array) -> Array:
    return apply_each(invert_each(normal)[0], cross)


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
            loadings, _ = regress_block(block, fit.factors)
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
        cross_x = divide_or_zero(reweighted_products(blocks, count, apc.factors, None), pairs)
        apc_x = principal(cross_x, k, apc.start)
    else:
        apc_x = apc_x_from_shared(blocks, count, pairs, apc, shared)

    def hfa(cross: Array, start: Fit) -> Fit:
        def iterate(step: Callable[[Fit], Fit], first: Fit) -> tuple[Fit, Fit]:
            last = _until_settled(step, first, rule, compare_start=False)
            return last, last._replace(start=None)

        return by_joreskog(cross, start, iterate)

    def alternate(fit: Fit) -> Fit:
        moments = divide_or_zero(
            reweighted_products(blocks, count, fit.factors, 1 / fit.variance), pairs
        )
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
