"""A factor model made for holding portfolios: many factors, shrunk, at today's volatilities.

It is fitted to scores: returns over the volatility that was known before each. docs/portfolios.md
says on which panels the constants were chosen. None of them has a unit.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxfactor.estimators.assemble import Betas, assemble
from jaxfactor.estimators.staleness import staleness_of
from jaxfactor.model.factor_model import FactorModel
from jaxfactor.model.panel import Panel
from jaxfactor.model.screening import Balance, check_sizes, screen
from jaxfactor.numerics.cpu.inverses import invert_each
from jaxfactor.numerics.dense import divide_or_zero, matmul, sqrt_or_zero
from jaxfactor.numerics.eigen import leading_row_eigenpairs
from jaxfactor.numerics.fading import fading_path, recency_weights, recent_mean
from jaxfactor.numerics.regression import normal_equations, solve_normal

_MOST_FACTORS = 20
# Half-lives as shares of the sample. All but the market's are longer by some periods, so that a
# short sample gives no noisy variances.
_ASSET_SPAN, _FACTOR_SPAN, _ADDED_PERIODS = 1 / 4, 1 / 8, 10
_LARGEST_SCORE = 6
_MARKET_PRIOR, _LOADING_PRIOR = 0.1, 3.0  # How strongly loadings are shrunk to their mean.
_SHORT_HISTORY = 8  # With so many periods, an asset leans half on the typical asset.
_LEAST_SHARE = 1e-4  # Of an asset's variance that is residual.


def most_factors_for(periods: int, assets: int) -> int:
    """As many as a panel of this shape can carry."""
    return max(1, min(_MOST_FACTORS, periods // 5, assets // 5))


def default_factors(returns: Any, min_periods: Any = None) -> Any:
    """`most_factors_for` the periods with a return and the assets with enough, in NumPy or JAX."""
    module = jnp if isinstance(returns, Array) or isinstance(min_periods, Array) else np
    seen, least = (
        ~module.isnan(returns),
        module.maximum(3, 0 if min_periods is None else min_periods),
    )
    has_enough = (seen.sum(axis=0) >= least) & (seen & (returns != 0)).any(axis=0)
    size = module.minimum(seen.any(axis=1).sum(), has_enough.sum())
    return module.clip(size // 5, 1, _MOST_FACTORS)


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


def _shrunk_loadings(panel: Panel, basis: Array, noise: Array) -> Array:
    """Each asset's regression on orthonormal rows, under a prior from all the assets' loadings."""
    k, coverage = len(basis), divide_or_zero(panel.counts, jnp.sum(panel.constant))
    normal, cross = normal_equations(panel.values, panel.mask, basis)
    rough = divide_or_zero(cross, coverage[None, :])
    mean = _over_assets(panel, rough)[:, None]
    spread = _over_assets(panel, (rough - mean) ** 2)[:, None]
    market = _MARKET_PRIOR + _LOADING_PRIOR * _prior_weight(panel)
    strength = jnp.where((jnp.arange(k) == 0)[:, None], market[None, :], _LOADING_PRIOR)
    pull = divide_or_zero(strength * noise, spread)
    if panel.mask is None:
        return (cross + pull * mean) / (1 + pull)
    normal += jnp.eye(k, dtype=noise.dtype)[:, :, None] * pull[None]
    return solve_normal(normal, cross + pull * mean).coefficients


def _residual_shares(scores: Panel, residuals: Array, k: Array, half_life: Array) -> Array:
    """The recent variance of the scores' residuals, with the degrees of freedom that they lost."""
    count = jnp.sum(scores.constant)
    squares = recent_mean(residuals**2, scores.seen, scores.constant, half_life) * scores.counts
    shares = divide_or_zero(scores.variance(squares, 1) * count, count - k.astype(count.dtype))
    shares += (_over_assets(scores, shares) - shares) * _prior_weight(scores)
    return jnp.maximum(shares, _LEAST_SHARE)


def _factor_variances(panel: Panel, vectors: Float[Array, "T K"]) -> Float[Array, " K"]:
    """The recent variance of each orthonormal factor."""
    count = jnp.sum(panel.constant)
    half_life = jnp.maximum(_FACTOR_SPAN * count, 1)
    market, others = (
        matmul(recency_weights(panel.constant, half_life + added), vectors**2)
        for added in (0, _ADDED_PERIODS)
    )
    return divide_or_zero(jnp.where(jnp.arange(len(market)) == 0, market, others), count - 1)


def _with_floor(
    panel: Panel, loadings: Array, residual: Array, staleness: Array
) -> tuple[Array, Array, Array]:
    """Loadings and residual variances nearer the typical asset's, where a stale price hid them."""
    floor = staleness * _typical(panel, residual)
    hidden = staleness * divide_or_zero(jnp.maximum(floor - residual, 0), floor)
    loadings += (_over_assets(panel, loadings)[:, None] - loadings) * hidden[None, :]
    return loadings, jnp.maximum(residual, floor), floor > residual


def _fit(panel: Panel, k: int, used: Any) -> FactorModel:
    """The model of a screened panel. Any factors after those `used` are zero."""
    count, counted = jnp.sum(panel.constant), panel.unit_weights
    half_life = _ASSET_SPAN * count + _ADDED_PERIODS
    centred, means = panel.centred()
    squares = centred.sum_squares()
    before, today, typical = _volatilities(centred, squares, half_life)
    clipped = jnp.clip(centred.values / before, -_LARGEST_SCORE, _LARGEST_SCORE)
    scores = centred._replace(values=clipped).centred()[0]
    score_squares = scores.sum_squares()
    spread = scores.variance(score_squares, 1)
    spread = jnp.sqrt(spread + (1 - spread) * _prior_weight(panel))
    scores = scores._replace(values=scores.values * (counted / spread)[None, :])

    values, vectors, _ = leading_row_eigenpairs(scores.values, counted, k)
    is_used = jnp.arange(k, dtype="int32") < (k if used is None else used.astype("int32"))
    values, vectors = jnp.where(is_used, values, 0), jnp.where(is_used[None, :], vectors, 0)
    noise = 1 - divide_or_zero(jnp.sum(values), jnp.sum(score_squares * counted / spread**2))
    loadings = _shrunk_loadings(scores, vectors.T, jnp.maximum(noise, 0.01)) * counted[None, :]
    explained = matmul(vectors, loadings)
    residuals = (scores.values - explained) * panel.seen
    shares = _residual_shares(scores, residuals, jnp.sum(is_used), half_life)
    loadings *= sqrt_or_zero(_factor_variances(panel, vectors))[:, None]

    # Shrinking takes variance away. An asset gets back half by its own loss, and half by the mean.
    left = jnp.sum(loadings**2, axis=0) + shares
    scale = divide_or_zero(
        today * spread * counted,
        sqrt_or_zero(jnp.sqrt(left) * sqrt_or_zero(_over_assets(panel, left))),
    )
    loadings *= scale[None, :]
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
        is_used=is_used,
        factor_covariance=jnp.eye(k, dtype=means.dtype),
        stale_assets=is_stale,
    )


def fit_risk_model(
    returns: Float[Any, "T N"],
    k: int | None,
    min_periods: int | None,
    min_assets: int | None,
    balanced: Balance,
) -> FactorModel:
    """The model to hold a portfolio on. Its priors let an asset have fewer periods than factors."""
    used = None
    if k is None:  # The shape sets the result's size, but empty rows and columns must not count.
        k, used = most_factors_for(*returns.shape), default_factors(returns, min_periods)
    check_sizes(returns.shape, k)
    panel = screen(returns, 1, min_periods, min_assets, balanced)
    return _fit(panel, k, used)
