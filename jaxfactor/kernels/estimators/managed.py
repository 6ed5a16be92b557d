"""Instrumented PCA's least squares, which needs only the characteristics' managed portfolios."""

from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Bool, Float, Int

from jaxfactor.kernels.model.status import Status, first_problem
from jaxfactor.kernels.numerics.cpu.inverses import invert_each
from jaxfactor.kernels.numerics.dense import (
    apply_each,
    divide_or_zero,
    epsilon,
    matmul,
    nan_to_zero,
    sqrt_or_zero,
    sum_rows,
)
from jaxfactor.kernels.numerics.fixed_point import Solution, Update, fixed_point
from jaxfactor.kernels.numerics.qr import orthonormalize
from jaxfactor.kernels.numerics.regression import masked_sums, triangle_positions
from jaxfactor.kernels.runtime.plan import ExecutionPath, path
from jaxfactor.kernels.runtime.streaming import map_periods

_BLOCK_CELLS, _MOST_BLOCKS = 2**15, 4


class Managed(NamedTuple):
    """Each period's sums, free of units. The characteristics are whitened over the whole sample.

    Attributes:
        grams: The upper triangle of the characteristics' products with each other.
        products: The characteristics' products with the returns: the managed portfolios.
        given: The observed factors, and then any constant.
    """

    grams: Float[Array, "T U"]
    products: Float[Array, "T L"]
    given: Float[Array, "J T"]


class ManagedSample(NamedTuple):
    """`Managed`, and the way back to the user's units.

    Attributes:
        root: Turns weights on the user's characteristics into weights on the whitened ones.
        size: What the returns were divided by. Their squares then sum to one.
        scales: What the `given` series were divided by.
    """

    managed: Managed
    root: Float[Array, "L L"]
    size: Float[Array, ""]
    scales: Float[Array, " J"]
    periods: Bool[Array, " T"]
    status: Int[Array, ""]


def _block_sums(characteristics: Array, returns: Array) -> tuple[Array, Array]:
    # A product finds the rows with NaN sooner than a reduction does. It also finds opposite
    # infinities, which must stay to spoil the sums.
    ones, has_return = jnp.ones(characteristics.shape[1], returns.dtype), ~jnp.isnan(returns)
    seen = has_return & ~jnp.isnan(matmul(lax.stop_gradient(characteristics), ones))
    is_kept = seen[:, None] | (has_return[:, None] & jnp.isinf(characteristics))
    rows, values = jnp.where(is_kept, characteristics, 0), jnp.where(seen, returns, 0)
    cross = matmul(values, rows)[None]
    sums = jnp.block([[matmul(rows.T, rows), cross.T], [cross, matmul(values, values)[None, None]]])
    return sums, jnp.sum(seen, dtype=jnp.int32)


def _sums(characteristics: Array, returns: Array) -> tuple[Array, Array]:
    """On a CPU, blocks of assets stay in the cache between their masking and their product."""
    blocks = min(1 + characteristics.size // _BLOCK_CELLS, _MOST_BLOCKS)
    parts = (
        jnp.array_split(x, blocks if path() is ExecutionPath.CPU else 1)
        for x in (characteristics, returns)
    )
    return jax.tree.map(lambda *terms: reduce(jnp.add, terms), *map(_block_sums, *parts))


def period_sums(returns: Float[Any, "T N"], characteristics: Float[Any, "T N L"]) -> Any:
    """The cross-products of the characteristics and then the returns, and the count of assets."""
    return map_periods(_sums, characteristics, (returns,))


def is_collinear(gram: Float[Array, "L L"]) -> Bool[Array, " L"]:
    """Which columns are a mix of those before them."""
    return jnp.diagonal(invert_each(lax.stop_gradient(gram)[:, :, None])[0][:, :, 0]) == 0


def sample_of(
    sums: Array, counts: Array, given: Float[Array, "T J"], k: int, min_assets: Any
) -> ManagedSample:
    """The sample of `period_sums`, over the periods with enough assets and every given series."""
    periods = (counts >= jnp.maximum(k + 1, 0 if min_assets is None else min_assets)) & ~jnp.any(
        jnp.isnan(given), axis=1
    )
    sums = jnp.where(periods[:, None, None], sums, 0)
    given = jnp.where(periods[:, None], given, 0).T
    pooled, squares = jnp.sum(sums[:, :-1, :-1], axis=0), jnp.sum(sums[:, -1, -1])
    status = first_problem(
        (Status.NOT_FINITE, ~jnp.isfinite(jnp.trace(pooled) + squares + jnp.sum(given))),
        (Status.TOO_LITTLE_DATA, (jnp.sum(periods) < k + len(given) + 2) | (squares == 0)),
        (Status.COLLINEAR, jnp.any(is_collinear(pooled))),
        (Status.COLLINEAR, jnp.any(is_collinear(matmul(given, given.T)))),
    )
    identity, count = jnp.eye(len(pooled), dtype=sums.dtype), jnp.sum(periods).astype(sums.dtype)
    root = jnp.linalg.cholesky(jnp.where(status == 0, pooled, identity))
    whiten, size = solve_triangular(root, identity, lower=True), sqrt_or_zero(squares)
    grams = matmul(matmul(sums[:, :-1, :-1], whiten.T).mT, whiten.T)
    scales = sqrt_or_zero(divide_or_zero(jnp.sum(given**2, axis=1), count))
    managed = Managed(
        grams[:, *np.triu_indices(len(pooled))],
        divide_or_zero(matmul(sums[:, :-1, -1], whiten.T), size),
        divide_or_zero(given, scales[:, None]),
    )
    return ManagedSample(managed, root, size, scales, periods, status)


def expected_products(managed: Managed, slopes: Float[Array, "T L"]) -> Float[Array, "T L"]:
    """The managed portfolios of returns that are the characteristics times each period's slopes."""
    return matmul(managed.grams[..., triangle_positions(slopes.shape[1])], slopes[:, :, None])[
        :, :, 0
    ]


def with_means_times(managed: Managed, periods: Array, emphasis: Array) -> Managed:
    """RP-PCA's tilt. The mean of the returns is their pooled regression on the characteristics."""
    used = periods.astype(emphasis.dtype)
    pooled = jnp.broadcast_to(jnp.sum(managed.products, axis=0)[None], managed.products.shape)
    means = divide_or_zero(jnp.sum(managed.given, axis=1), jnp.sum(used))
    return managed._replace(
        products=managed.products + (emphasis - 1) * expected_products(managed, pooled),
        given=managed.given + (emphasis - 1) * jnp.outer(means, used),
    )


class CrossSections(NamedTuple):
    """The latent factors and then the given series, and what each period's regression used."""

    factors: Float[Array, "P T"]
    normal: Float[Array, "P P T"]
    cross: Float[Array, "P T"]
    solved: Bool[Array, " T"]

    def explained(self, factors: Float[Array, "P #T"]) -> Array:
        """The share of the returns' squares that some values of the factors explain."""
        factors = jnp.broadcast_to(factors, self.cross.shape)
        return jnp.sum(factors * (2 * self.cross - sum_rows(self.normal * factors[:, None, :])))


def cross_sections(k: int, weights: Float[Array, "P L"], managed: Managed) -> CrossSections:
    """Each period's returns, less what the given series explain, on its latent loadings."""
    rows, columns = np.triu_indices(weights.shape[1])
    pairs = weights[:, None, rows] * weights[None, :, columns]
    halved = np.where(rows == columns, 0.5, 1).astype(weights.dtype)[None, None]
    normal = masked_sums((pairs + jnp.swapaxes(pairs, 0, 1)) * halved, managed.grams, 1)
    cross = matmul(weights, managed.products.T)
    inverse = invert_each(normal[:k, :k])[0]
    latent = apply_each(inverse, cross[:k] - sum_rows(normal[k:, :k] * managed.given[:, None, :]))
    solved = jnp.all(jnp.diagonal(inverse) != 0, axis=1)
    return CrossSections(jnp.concatenate([latent, managed.given]), normal, cross, solved)


def _step(k: int, weights: Float[Array, "P L"], managed: Managed, _: None) -> Update:
    """The factors given the weights, and then the weights given the factors."""
    fit = cross_sections(k, weights, managed)
    blocks = masked_sums(fit.factors[:, None, :] * fit.factors[None, :, :], managed.grams, 0)
    normal = jnp.swapaxes(blocks[..., triangle_positions(weights.shape[1])], 1, 2).reshape(
        weights.size, -1
    )
    slope = matmul(fit.factors, managed.products).ravel() - matmul(normal, weights.ravel())
    # Damping moves no fixed point, and lets a factor be zero.
    diagonal = lax.stop_gradient(jnp.diagonal(normal))
    damping = jnp.where(diagonal > 0, 64 * epsilon(slope) * diagonal, 1)
    root = lax.linalg.cholesky(normal + jnp.diag(damping), symmetrize_input=False)
    move = cho_solve((root, True), slope)
    change = jnp.max(jnp.abs(move) * jnp.sqrt(diagonal)) - 16 * epsilon(slope)
    loss, roundoff = -fit.explained(fit.factors), jnp.asarray(64 * epsilon(slope), slope.dtype)
    return Update(weights + move.reshape(weights.shape), weights, change, loss, roundoff)


def _within_span(k: int, weights: Array, direction: Array) -> Array:
    """Adding a mix of the latent rows to any row changes no fitted value."""
    basis = orthonormalize(weights[:k].T)
    return matmul(matmul(direction, basis), basis.T)


def first_weights(k: int, managed: Managed) -> Float[Array, "P L"]:
    """The solution if every period had the same products of characteristics."""
    products, given = lax.stop_gradient((len(managed.grams) * managed.products, managed.given))
    slopes = matmul(invert_each(matmul(given, given.T)[:, :, None])[0][:, :, 0], given)
    slopes = matmul(slopes, products)
    rest = products - matmul(given.T, slopes)
    vectors = jnp.linalg.eigh(nan_to_zero(matmul(rest.T, rest)))[1]
    return jnp.concatenate([vectors[:, ::-1][:, :k].T, slopes])


def solve(k: int, managed: Managed, start: Array, **limits: Any) -> Solution:
    """Alternating least squares. The solution's `fit` is the weights, in any rotation."""
    return fixed_point(partial(_step, k), start, managed, gauge=partial(_within_span, k), **limits)


def identified(k: int, weights: Float[Array, "P L"], sample: ManagedSample) -> Float[Array, "L P"]:
    """The weights in the user's units: orthonormal latent columns, and the rest at right angles."""
    columns = solve_triangular(sample.root, weights.T, lower=True, trans=1)
    latent = orthonormalize(columns[:, :k])
    others = divide_or_zero(sample.size * columns[:, k:], sample.scales[None, :])
    return jnp.concatenate([latent, others - matmul(latent, matmul(latent.T, others))], axis=1)


def whitened(k: int, columns: Float[Array, "L P"], sample: ManagedSample) -> Float[Array, "P L"]:
    """Weights in the user's units, for `cross_sections`. Its latent factors keep them."""
    scales = jnp.pad(sample.scales, (k, 0), constant_values=1)
    return divide_or_zero(matmul(columns.T, sample.root) * scales[:, None], sample.size)
