"""A factor model made for holding portfolios: many factors, and everything shrunk."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxfactor.estimators.assemble import Betas, assemble
from jaxfactor.model.factor_model import FactorModel
from jaxfactor.model.panel import Panel
from jaxfactor.model.screening import Balance, check_sizes, mean_one, screen
from jaxfactor.numerics.cpu.inverses import invert_each
from jaxfactor.numerics.dense import divide_or_zero, matmul, sqrt_or_zero
from jaxfactor.numerics.eigen import leading_row_eigenpairs
from jaxfactor.numerics.regression import normal_equations, solve_normal

_MOST_FACTORS = 20
_VARIANCE_PRIOR = 3  # Periods' worth of the typical asset, which steadies a new listing.
_FLOOR = 0.1  # Of the typical variance. A stale price is no safe asset.


class Constants(NamedTuple):
    """Chosen by `bench/tune_risk_model.py`. None has a unit.

    Attributes:
        period_scaling: A period's weight is its mean square, to minus this power.
        market_prior: The strength with which the first loadings are shrunk to their mean.
        loading_prior: That prior for the loadings on the other factors.
        recent_share: The weight of the recent residual variance, beside that of the whole sample.
        recent_span: The half-life of the recent one, as a share of the sample.
    """

    period_scaling: Any = 0.71
    market_prior: Any = 0.1
    loading_prior: Any = 10.0
    recent_share: Any = 0.89
    recent_span: Any = 0.24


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
    size = module.minimum(seen.any(axis=1).sum(), (seen.sum(axis=0) >= least).sum())
    return module.clip(size // 5, 1, _MOST_FACTORS)


def _over_assets(panel: Panel, values: Float[Array, "... N"]) -> Array:
    """A mean in which each asset counts by the length of its history."""
    weights = panel.counts * panel.unit_weights
    return divide_or_zero(matmul(values, weights), jnp.sum(weights))


def _steadied(panel: Panel, squares: Array, freedom: Array) -> Array:
    """Variances that no short or stale history makes tiny."""
    mean = _over_assets(panel, divide_or_zero(squares, freedom))
    relative = divide_or_zero(divide_or_zero(squares, freedom), mean)
    typical = mean * jnp.exp(_over_assets(panel, jnp.log(relative + _FLOOR**2)))
    variance = (squares + _VARIANCE_PRIOR * typical) / (jnp.maximum(freedom, 0) + _VARIANCE_PRIOR)
    return variance + _FLOOR * typical


def _by_period(panel: Panel, weights: Float[Array, " N"]) -> Array:
    """The sum of some weights over each period's assets."""
    return jnp.sum(weights) * panel.constant if panel.mask is None else matmul(panel.mask, weights)


def _evened(panel: Panel, precision: Array, power: Any) -> tuple[Panel, Float[Array, " T"]]:
    """The panel with turbulent periods scaled down, at the same total variance, and the scales."""
    size = divide_or_zero(matmul(panel.values**2, precision), _by_period(panel, panel.unit_weights))
    size = mean_one(size, panel.periods)
    weights = panel.constant * (size + _FLOOR) ** -power
    root = sqrt_or_zero(weights * divide_or_zero(jnp.sum(size), jnp.sum(weights * size)))
    return panel._replace(values=panel.values * root[:, None]), root


def _shrunk_loadings(panel: Panel, basis: Array, noise: Array, constants: Constants) -> Array:
    """Each asset's regression on orthonormal rows, under a prior from all the assets' loadings."""
    k, coverage = len(basis), divide_or_zero(panel.counts, jnp.sum(panel.constant))
    normal, cross = normal_equations(panel.values, panel.mask, basis)
    rough = divide_or_zero(cross, coverage[None, :])
    mean = _over_assets(panel, rough)[:, None]
    spread = _over_assets(panel, (rough - mean) ** 2)[:, None]
    strength = jnp.where(jnp.arange(k) == 0, constants.market_prior, constants.loading_prior)
    pull = divide_or_zero(strength.astype(noise.dtype)[:, None] * noise[None, :], spread)
    if panel.mask is None:
        return (cross + pull * mean) / (1 + pull)
    normal += jnp.eye(k, dtype=noise.dtype)[:, :, None] * pull[None]
    return solve_normal(normal, cross + pull * mean).coefficients


def _residual_variance(panel: Panel, residuals: Array, k: Any, constants: Constants) -> Array:
    count = jnp.sum(panel.constant)
    age = divide_or_zero(count - jnp.cumsum(panel.constant), count)
    recent = mean_one(jnp.exp2(-age / constants.recent_span), panel.periods)
    weights = constants.recent_share * recent + (1 - constants.recent_share) * panel.constant
    seen = jnp.sum(weights) if panel.mask is None else matmul(weights, panel.mask)
    squares = divide_or_zero(matmul(weights, residuals**2), seen) * panel.counts
    freedom = (panel.counts - 1) * (1 - divide_or_zero(jnp.asarray(k).astype(count.dtype), count))
    return _steadied(panel, squares, freedom) * panel.unit_weights


def with_constants(panel: Panel, k: int, constants: Constants, used: Any = None) -> FactorModel:
    """The model of a screened panel. Any factors after those `used` are zero."""
    centred, means = panel.centred()
    variance = _steadied(panel, centred.sum_squares(), panel.counts - 1)
    precision = divide_or_zero(panel.unit_weights, variance)
    evened, root = _evened(centred, precision, constants.period_scaling)
    values, vectors, _ = leading_row_eigenpairs(evened.values, sqrt_or_zero(precision), k)
    is_used = jnp.arange(k, dtype="int32") < (k if used is None else used.astype("int32"))
    values, vectors = jnp.where(is_used, values, 0), jnp.where(is_used[None, :], vectors, 0)
    unexplained = 1 - divide_or_zero(jnp.sum(values), matmul(evened.sum_squares(), precision))
    noise = jnp.maximum(unexplained, _FLOOR**2) * variance
    loadings = _shrunk_loadings(evened, vectors.T, noise, constants) * panel.unit_weights[None, :]
    residuals = evened.values - matmul(vectors, loadings)
    residuals = residuals if panel.mask is None else residuals * panel.mask
    residual = _residual_variance(panel, residuals, jnp.sum(is_used), constants)

    length = sqrt_or_zero(jnp.sum(panel.constant) - 1)
    loadings = divide_or_zero(loadings, length)
    tilt = divide_or_zero(loadings, residual[None, :])
    weights = matmul(invert_each(matmul(tilt, loadings.T)[:, :, None])[0][:, :, 0], tilt)
    premia = matmul(weights, means)
    shocks = divide_or_zero(length * vectors, root[:, None])
    shocks -= jnp.outer(panel.constant, divide_or_zero(jnp.sum(shocks, axis=0), length**2 + 1))
    common = jnp.sum(loadings**2, axis=0)
    total, alpha = common + residual, means - matmul(premia, loadings)
    return assemble(
        "risk_model",
        panel,
        shocks + jnp.outer(panel.constant, premia),
        Betas(loadings, weights, alpha, residual, total, divide_or_zero(common, total)),
        is_used=is_used,
        factor_covariance=jnp.eye(k, dtype=means.dtype),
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
    return with_constants(panel, k, Constants(), used)
