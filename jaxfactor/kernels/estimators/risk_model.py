"""A factor model made for holding portfolios: many factors, shrunk, at today's volatilities.

It is fitted to scores: returns over the volatility that was known before each. docs/portfolios.md
says on which panels the constants were chosen. None of them has a unit.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxfactor.kernels.estimators.assemble import Betas, assemble
from jaxfactor.kernels.estimators.staleness import staleness_of
from jaxfactor.kernels.estimators.twins import Twins, find_twins
from jaxfactor.kernels.model.axes import Axes, map_arrays
from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.panel import Panel
from jaxfactor.kernels.model.screening import Balance, check_sizes, screen
from jaxfactor.kernels.numerics.cpu.inverses import invert_each
from jaxfactor.kernels.numerics.dense import divide_or_zero, matmul, sqrt_or_zero
from jaxfactor.kernels.numerics.eigen import leading_row_eigenpairs
from jaxfactor.kernels.numerics.fading import (
    LONGEST_SPAN,
    fading_path,
    recency_weights,
    recent_mean,
)
from jaxfactor.kernels.numerics.regression import normal_equations, solve_normal

_MOST_FACTORS = 20
_MARKET_SPAN = 1 / 8  # The market's half-life, as a share of the sample.
_ADDED_PERIODS = 10  # To the other half-lives, so that a short sample gives no noisy variances.
_LARGEST_SCORE = 6
_MARKET_PRIOR, _LOADING_PRIOR = 0.05, 2.0  # How strongly loadings are shrunk.
_EDGE = 1.4  # Times the reach of noise's eigenvalues, beyond which a component is real.
_MARKET_NOISE, _FACTOR_NOISE = 1, 2  # Times that reach, which an eigenvalue is taken to hold.
_RESIDUAL_MARGIN = 2.5  # Over the root of the periods: what estimation adds to a residual variance.
_SHORTEST_MARGIN = 120  # Fewer periods get no wider margin.
_SHORT_HISTORY = 8  # With so many periods, an asset leans half on the typical asset.
_MOST_OWN = 0.9  # Of a twin's residual variance, so that its factor is not zero.
_LEAST_SHARE = 1e-4  # Of an asset's variance that is residual.


def most_factors_for(periods: Any, assets: Any) -> Any:
    """The most factors that a panel of this shape can carry. The sizes may be traced."""
    least, most = (min, max) if isinstance(periods, int) else (jnp.minimum, jnp.maximum)
    supported = least(periods // 5, most(assets // 3, periods // 20))
    return most(1, least(least(_MOST_FACTORS, assets - 1), supported))


class _Components(NamedTuple):
    """The principal components of the scores.

    Attributes:
        vectors: Their series, of length one. Those that are not used are zero.
        used: How many are used.
        noise: The share of the scores' variance that they leave.
        real: The share of each one's variance that is no noise.
    """

    vectors: Float[Array, "T K"]
    used: Array
    noise: Array
    real: Float[Array, " K"]


def _over_assets(panel: Panel, values: Float[Array, "... N"]) -> Array:
    """A mean in which each asset counts by the length of its history."""
    weights = panel.counts * panel.unit_weights
    return divide_or_zero(matmul(values, weights), jnp.sum(weights))


def _typical(panel: Panel, variances: Float[Array, " N"]) -> Array:
    """The geometric mean, which a few quiet or wild assets move little."""
    return jnp.exp(_over_assets(panel, jnp.log(jnp.where(variances > 0, variances, 1))))


def _prior_weight(panel: Panel) -> Float[Array, " N"]:
    """It steadies a new listing, and fades fast, so that a quiet asset can soon be quiet."""
    return 1 / (1 + (panel.counts / _SHORT_HISTORY) ** 4)


def _volatilities(centred: Panel, squares: Array, half_life: Array) -> tuple[Array, Array, Array]:
    """Each asset's volatility before each period and today, and the typical one."""
    own = centred.variance(squares, 1)
    typical = _typical(centred, own)
    own = jnp.where(centred.varying & (own > 0), own, typical)
    weight = _prior_weight(centred)
    # A few returns can be alike by chance, and the geometric mean would keep too much of that.
    start = jnp.maximum(own * (typical / own) ** weight, weight**2 * typical)
    before, today = fading_path(centred.values**2, centred.seen, start, half_life)
    return jnp.sqrt(before), jnp.sqrt(today), jnp.sqrt(typical)


def _components(scores: Panel, total: Array, k: int, most: Array | None) -> _Components:
    """All k, or up to `most`: a fifth of the assets, and any more that stand clear of noise."""
    values, vectors, _ = leading_row_eigenpairs(scores.values, scores.unit_weights, k)
    periods, assets = jnp.sum(scores.constant), jnp.sum(scores.unit_weights)
    rank = jnp.arange(k + 1, dtype=total.dtype)
    left = total - jnp.cumsum(jnp.pad(values, (1, 0)))
    mean_left = divide_or_zero(left, assets - rank)
    count = jnp.int32(k)
    if most is not None:
        reach = sqrt_or_zero(divide_or_zero(assets - rank, periods))  # Marchenko and Pastur's.
        is_clear = values > (mean_left * (1 + _EDGE * reach) ** 2)[:k]
        clear = jnp.max(jnp.where(is_clear, rank[1:], 1))
        count = jnp.minimum(jnp.maximum(clear, assets // 5).astype(jnp.int32), most)
    reach = sqrt_or_zero(jnp.minimum(divide_or_zero(assets, periods), 1))
    floor = mean_left[count] * (1 + jnp.where(rank[:k] == 0, _MARKET_NOISE, _FACTOR_NOISE) * reach)
    return _Components(
        jnp.where((rank[:k] < count.astype(rank.dtype))[None, :], vectors, 0),
        count,
        jnp.maximum(divide_or_zero(left[count], total), 0.01),
        jnp.clip(1 - divide_or_zero(floor, values), 0.01, 1),
    )


def _shrunk_loadings(panel: Panel, basis: Array, noise: Array) -> Array:
    """Each asset's regression on orthonormal rows, shrunk to zero, or to the market's mean."""
    k, coverage = len(basis), divide_or_zero(panel.counts, jnp.sum(panel.constant))
    normal, cross = normal_equations(panel.values, panel.mask, basis)
    rough, is_market = divide_or_zero(cross, coverage[None, :]), (jnp.arange(k) == 0)[:, None]
    mean = jnp.where(is_market, _over_assets(panel, rough[0]), 0)
    spread = _over_assets(panel, (rough - mean) ** 2)[:, None]
    market = _MARKET_PRIOR + _LOADING_PRIOR * _prior_weight(panel)
    pull = divide_or_zero(jnp.where(is_market, market[None, :], _LOADING_PRIOR) * noise, spread)
    if panel.mask is None:
        return (cross + pull * mean) / (1 + pull)
    normal += jnp.eye(k, dtype=noise.dtype)[:, :, None] * pull[None]
    return solve_normal(normal, cross + pull * mean).coefficients


def _residual_shares(scores: Panel, residuals: Array, k: Array, half_life: Array) -> Array:
    """The recent variance of the scores' residuals, with the degrees of freedom that they lost."""
    count = jnp.sum(scores.constant)
    squares = recent_mean(residuals**2, scores.seen, scores.constant, half_life) * scores.counts
    shares = divide_or_zero(scores.variance(squares, 1) * count, count - k.astype(count.dtype))
    return shares + (_over_assets(scores, shares) - shares) * _prior_weight(scores)


def _factor_variances(panel: Panel, vectors: Float[Array, "T K"], half_life: Array) -> Array:
    """The recent variance of each orthonormal factor, given the market's half-life."""
    market, others = (
        matmul(recency_weights(panel.constant, half_life + added), vectors**2)
        for added in (0, _ADDED_PERIODS)
    )
    return jnp.where(jnp.arange(len(market)) == 0, market, others)


def _with_twins(
    twins: Twins, loadings: Array, shares: Array, count: Array, most: Array
) -> tuple[Array, Array, Array]:
    """Loadings, residual shares and the factors used, once each group of twins has a factor.

    If there is no room, they take the places of the weakest components, up to half of all.
    """
    groups = jnp.minimum(jnp.sum(jnp.any(twins.members, axis=1), dtype=jnp.int32), most // 2)
    used = jnp.minimum(count + groups, most)
    group = jnp.arange(len(loadings), dtype=jnp.int32) - (used - groups)
    is_free = (group >= 0)[:, None]
    shares += jnp.sum(jnp.where(is_free, loadings**2, 0), axis=0)
    members = twins.members[jnp.clip(group, 0)] & is_free & (group < groups)[:, None]
    own = jnp.where(jnp.any(members, axis=0), jnp.minimum(twins.own, _MOST_OWN * shares), shares)
    shared = jnp.where(members, sqrt_or_zero(shares - own)[None, :], 0)
    return jnp.where(is_free, shared, loadings), own, used


def _with_floor(
    panel: Panel, loadings: Array, residual: Array, staleness: Array
) -> tuple[Array, Array, Array]:
    """Loadings and residual variances nearer the typical asset's, where a stale price hid them."""
    floor = staleness * _typical(panel, residual)
    hidden = staleness * divide_or_zero(jnp.maximum(floor - residual, 0), floor)
    loadings += (_over_assets(panel, loadings)[:, None] - loadings) * hidden[None, :]
    return loadings, jnp.maximum(residual, floor), floor > residual


def _fit(panel: Panel, k: int, most: Array | None, half_life: Any) -> FactorModel:
    """The model of a screened panel, with k factors or at `most` so many. The others are zero."""
    count, counted = jnp.sum(panel.constant), panel.unit_weights
    if half_life is None:
        half_life = jnp.maximum(_MARKET_SPAN * jnp.minimum(count, LONGEST_SPAN), 1)
    of_market = jnp.asarray(half_life, count.dtype)
    half_life = 2 * of_market + _ADDED_PERIODS
    centred, means = panel.centred()
    squares = centred.sum_squares()
    before, today, typical = _volatilities(centred, squares, half_life)
    clipped = jnp.clip(centred.values / before, -_LARGEST_SCORE, _LARGEST_SCORE)
    scores = centred._replace(values=clipped).centred()[0]
    score_squares = scores.sum_squares()
    spread = scores.variance(score_squares, 1)
    spread = jnp.sqrt(spread + (1 - spread) * _prior_weight(panel))
    scores = scores._replace(values=scores.values * (counted / spread)[None, :])

    vectors, used, noise, real = _components(
        scores, jnp.sum(score_squares * counted / spread**2), k, most
    )
    loadings = _shrunk_loadings(scores, vectors.T, noise) * counted[None, :]
    explained = matmul(vectors, loadings)
    beyond_market = (scores.values - jnp.outer(vectors[:, 0], loadings[0])) * panel.seen
    shares = _residual_shares(scores, (scores.values - explained) * panel.seen, used, half_life)
    loadings *= sqrt_or_zero(divide_or_zero(1, count - 1))
    shares += matmul(1 - real, loadings**2)
    loadings *= sqrt_or_zero(real * _factor_variances(panel, vectors, of_market))[:, None]
    if k > 1:
        scaled = centred._replace(values=centred.values / today[None, :])
        twins = find_twins(scaled, beyond_market, loadings, shares, half_life, k // 2)
        room = jnp.int32(k) if most is None else most
        loadings, shares, used = _with_twins(twins, loadings, shares, used, room)
    shares = jnp.maximum(shares, _LEAST_SHARE)

    # Shrinking takes variance away. An asset gets back half by its own loss, and half by the mean.
    left = jnp.sum(loadings**2, axis=0) + shares
    scale = divide_or_zero(
        today * spread * counted,
        sqrt_or_zero(jnp.sqrt(left) * sqrt_or_zero(_over_assets(panel, left))),
    )
    loadings *= scale[None, :]
    shares *= 1 + _RESIDUAL_MARGIN / jnp.sqrt(jnp.maximum(count, _SHORTEST_MARGIN))
    staleness = staleness_of(panel, means, squares, typical, half_life)
    loadings, residual, is_stale = _with_floor(panel, loadings, shares * scale**2, staleness)

    tilt = divide_or_zero(loadings, residual[None, :])
    weights = matmul(invert_each(matmul(tilt, loadings.T)[:, :, None])[0][:, :, 0], tilt)
    filled = centred.values
    if panel.mask is not None:
        filled = jnp.where(panel.mask > 0, filled, explained * before * spread[None, :])
    shocks, premia = matmul(filled, weights.T), matmul(weights, means)
    shift = premia - divide_or_zero(matmul(panel.constant, shocks), count)
    common = jnp.sum(loadings**2, axis=0)
    total, alpha = common + residual, means - matmul(premia, loadings)
    return assemble(
        "risk_model",
        panel,
        (shocks + shift[None, :]) * panel.constant[:, None],
        Betas(loadings, weights, alpha, residual, total, divide_or_zero(common, total)),
        is_used=jnp.arange(k, dtype=used.dtype) < used,
        factor_covariance=jnp.eye(k, dtype=means.dtype),
        stale_assets=is_stale,
    )


def fit_risk_model(
    returns: Float[Any, "T N"],
    k: int | None,
    half_life: Any,
    min_periods: int | None,
    min_assets: int | None,
    balanced: Balance,
) -> FactorModel:
    """The model to hold a portfolio on. Its priors let an asset have fewer periods than factors."""
    size = most_factors_for(*returns.shape) if k is None else k
    check_sizes(returns.shape, size)
    panel, most = screen(returns, 1, min_periods, min_assets, balanced), None
    if k is None:  # The shape sets the result's size, but empty rows and columns must not count.
        most = most_factors_for(*(x.sum(dtype=jnp.int32) for x in (panel.periods, panel.varying)))
    return _fit(panel, size, most, half_life)


def without_unused_factors(model: FactorModel) -> FactorModel:
    """A NumPy model without its last factors, if they are zero."""
    count = max(np.flatnonzero(np.nan_to_num(model.loadings).any(axis=0)), default=0) + 1

    def cut(array: np.ndarray, axes: Axes) -> np.ndarray:
        return array[tuple(slice(count if axis == "K" else None) for axis in axes)]

    return map_arrays(cut, model, None)
