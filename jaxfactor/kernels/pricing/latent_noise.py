"""The noise that a latent model leaves in each cell, and what it does to each period's factors."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.prediction import has_result
from jaxfactor.kernels.model.rotation import inverse
from jaxfactor.kernels.model.screening import mean_one
from jaxfactor.kernels.model.status import Status, first_problem
from jaxfactor.kernels.numerics.dense import divide_or_zero, matmul, nan_to_zero
from jaxfactor.kernels.numerics.regression import with_intercept
from jaxfactor.kernels.pricing.own_noise import own_noise
from jaxfactor.kernels.pricing.stacks import (
    inner_products,
    inverses,
    outer_rows,
    times_rows,
    weighted_sums,
)

_LEAST_ROOM = 0.01  # A residual keeps at least this share of its noise's variance.
_ROUNDING = 1e-4  # What float32 can leave of a mean, as a share of the root mean square.
_MOST_LEVERAGE = 0.3  # Where an asset has more, under 90% of the true cells are covered.
_MOST_EMPHASIS = 0.5  # A period with more than this share of all the weight hides the others.
# The factors explain none of the residuals of least squares. They explain a little of those of
# `mlfa`, and more for each gap. These are shares of the fitted values' sum of squares.
_UNEXPLAINED, _UNEXPLAINED_BY_LIKELIHOOD, _EXPLAINED_IN_GAPS = 1e-6, 1e-4, 0.1
# The `factor_weights` of these grow with an asset's history, but their factors count it in full.
_SUMMED_WEIGHTS = ("apc_em", "hfa", "hfa_x")
_ESTIMATED_PRECISION = ("apc_x", "hfa_x", "mlfa")  # These weight each asset by its own residuals.


class LatentNoise(NamedTuple):
    """A latent model's two regressions: of each asset over time, and of each period over assets.

    Every array is zero for the periods and assets that the model left out.

    Attributes:
        periods: The periods that the model used.
        assets: The assets that it used.
        factors: Its factors.
        loadings: Its loadings.
        portfolios: Its `factor_weights`, which hold any weights that the estimator gave the assets.
        design: A constant and the demeaned factors, times each period's weight.
        by_asset: The inverse of each asset's normal equations.
        by_period: What turns the portfolios' noise, in the assets that each period has, into the
            factors' noise.
        bias: The part of each period's error that the sample shows, beyond a rotation.
        noise: The residuals, scaled up by what the two regressions took from them.
        covariance: The covariance of the noise in each period's factors.
        freedom: Each asset's effective number of periods, less its coefficients.
        status: The model's status, unless the sample is another, or one asset or period dominates.
    """

    periods: Bool[Array, " T"]
    assets: Bool[Array, " N"]
    factors: Float[Array, "T K"]
    loadings: Float[Array, "N K"]
    portfolios: Float[Array, "N K"]
    design: Float[Array, "T P"]
    by_asset: Float[Array, "N P P"]
    by_period: Float[Array, "T K K"]
    bias: Float[Array, "T K"]
    noise: Float[Array, "T N"]
    covariance: Float[Array, "T K K"]
    freedom: Float[Array, " N"]
    status: Array


def has_other_weights(factors: Any, mean: Any, weights: Any) -> Any:
    """Whether a model's `factor_mean` shows other weights than these, in NumPy or JAX.

    The weights sum to one, and the factors hold no NaN.
    """
    drift, squares = (
        (weights[:, None] * x).sum(axis=0) for x in (factors - mean[None, :], factors**2)
    )
    return (drift**2 > _ROUNDING**2 * squares).any()


def _is_other_sample(
    model: FactorModel, seen: Array, weights: Array, explained: Array, size: Array
) -> Array:
    """Whether the gaps, the weights, or the residuals that the factors explain, belie the fit."""
    allowed: Any = _UNEXPLAINED
    if model.method == "mlfa":
        assets, periods, cells = (
            jnp.sum(x, dtype=size.dtype) for x in (seen.any(axis=0), seen.any(axis=1), seen)
        )
        gaps = 1 - divide_or_zero(cells, assets * periods)
        doubt = jnp.where(model.status == int(Status.OK), gaps, 1)
        allowed = _UNEXPLAINED_BY_LIKELIHOOD + _EXPLAINED_IN_GAPS * doubt
    factors, mean = nan_to_zero(model.factors), nan_to_zero(model.factor_mean)
    return (
        jnp.any(jnp.sum(seen, axis=0, dtype=jnp.int32) != model.observations)
        | ~(explained <= allowed * size)
        | jnp.any(model.periods_used & ~(weights > 0))
        | has_other_weights(factors, mean, divide_or_zero(weights, jnp.sum(weights)))
    )


def _fit_over_time(
    squares: Float[Array, "T N"],
    mask: Float[Array, "T N"],
    regressors: Float[Array, "T P"],
    design: Float[Array, "T P"],
    by_asset: Float[Array, "N P P"],
) -> tuple[Float[Array, "T N"], Float[Array, "T N"]]:
    """Two variances from each asset's regression, as multiples of that of the cell's noise.

    The first is the residual's: the fit takes some of the cell's noise, and adds some from other
    periods. The second is what the asset's gaps add to the fitted value's.
    """
    shares = divide_or_zero(squares, jnp.sum(squares, axis=0, keepdims=True))
    typical = matmul(mask, divide_or_zero(1, jnp.sum(mask, axis=0)))
    level = divide_or_zero(jnp.sum(shares, axis=1), typical)[:, None]
    hat, noisy = outer_rows(design, regressors), outer_rows(design * level, design)

    def fitted_variance(inverse: Array, middle: Array) -> Array:
        covariance = matmul(inverse, matmul(middle, inverse))
        return divide_or_zero(inner_products(outer_rows(regressors, regressors), covariance), level)

    added = fitted_variance(by_asset, weighted_sums(mask.T, noisy))
    if_whole = fitted_variance(inverses(jnp.sum(hat, axis=0))[None], jnp.sum(noisy, axis=0)[None])
    room = 1 - 2 * inner_products(hat, by_asset) + added
    return jnp.maximum(room, _LEAST_ROOM), added - if_whole


def _beyond_rotation(
    bias: Float[Array, "T K"], factors: Float[Array, "T K"], weights: Float[Array, " T"]
) -> tuple[Float[Array, "T K"], Float[Array, "K K"]]:
    """The bias less its part that only stretches the factors, and that stretch of their errors."""
    weighted = factors.T * weights[None, :]
    linear = matmul(inverses(matmul(weighted, factors)), matmul(weighted, bias))
    # These terms of the inverse of `1 - linear` stay bounded even for a factor that is all noise.
    stretch = jnp.eye(len(linear), dtype=linear.dtype) + linear + matmul(linear, linear)
    return matmul(bias - matmul(factors, linear), stretch), stretch


def latent_noise(
    model: FactorModel, returns: Float[Any, "T N"], period_weights: Float[Any, " T"] | None
) -> LatentNoise:
    """Take a model apart, given the returns and any period weights that it was fitted to."""
    periods, assets = jnp.asarray(model.periods_used), jnp.asarray(model.observations) > 0
    factors, loadings, portfolios, alpha = map(
        nan_to_zero, (model.factors, model.loadings, model.factor_weights, model.alpha)
    )
    seen = ~jnp.isnan(returns) & periods[:, None] & assets[None, :]
    mask, constant = seen.astype(returns.dtype), periods.astype(returns.dtype)
    values = jnp.where(seen, returns, 0)
    fitted = mask * (alpha[None, :] + matmul(factors, loadings.T))
    residuals = values - fitted
    emphasis = weights = constant if period_weights is None else mean_one(period_weights, periods)
    if model.period_variance is not None:
        emphasis = mean_one(divide_or_zero(weights, nan_to_zero(model.period_variance)), periods)
    if model.method in _SUMMED_WEIGHTS:
        portfolios = divide_or_zero(portfolios, matmul(emphasis, mask)[:, None] / len(mask))

    deviations = factors - jnp.outer(constant, nan_to_zero(model.factor_mean))
    regressors = with_intercept(deviations.T, constant).T
    design = regressors * weights[:, None]
    by_asset = inverses(weighted_sums(mask.T, outer_rows(design, regressors)))
    by_period = jax.vmap(inverse)(weighted_sums(mask, outer_rows(portfolios, loadings)))
    shift = times_rows(by_period, matmul(residuals, portfolios))

    # A residual is smaller than its noise, by what each of the two regressions took from it.
    leverage = inner_products(by_period, outer_rows(loadings, portfolios))
    noise = residuals - mask * matmul(shift, loadings.T)
    noise /= jnp.sqrt(jnp.maximum(1 - leverage, _LEAST_ROOM))
    room, from_gaps = _fit_over_time(noise**2, mask, regressors, design, by_asset)
    noise /= jnp.sqrt(room)
    # The errors of whole histories' loadings only turn the factors. What gaps add is more noise.
    squares = noise**2 * jnp.maximum(1 + from_gaps, _LEAST_ROOM)
    if model.method in _ESTIMATED_PRECISION:
        # An asset whose noise happens to follow the factors' looks precise, and gains weight.
        squares *= 1 + 4 * divide_or_zero(weights[:, None], matmul(weights, mask)[None, :])
    middle = weighted_sums(squares, outer_rows(portfolios, portfolios))

    # With gaps, pairwise moments leave the factors off those of their own regression by `shift`.
    gained = own_noise(values, mask, regressors, emphasis, portfolios, noise**2)
    bias, stretch = _beyond_rotation(times_rows(by_period, gained) - shift, factors, weights)
    by_period = matmul(stretch.T[None], by_period)
    covariance = matmul(by_period, matmul(middle, by_period.mT))

    cross = matmul(residuals.T, design)
    explained = jnp.sum(cross * times_rows(by_asset, cross))
    size = jnp.sum(weights[:, None] * (fitted**2 + _ROUNDING * residuals**2))
    problem = first_problem(
        (Status.NOT_FINITE, ~jnp.all(jnp.isfinite(values))),
        (Status.NOT_ITS_SAMPLE, _is_other_sample(model, seen, weights, explained, size)),
        (Status.DOMINANT_PERIOD, jnp.any(emphasis > _MOST_EMPHASIS * jnp.sum(emphasis))),
    )
    typical = matmul(constant, mask * leverage) / jnp.maximum(jnp.sum(constant), 1)
    doubt = first_problem((Status.DOMINANT_ASSET, jnp.any(typical > _MOST_LEVERAGE)))
    status = jnp.where(model.status == int(Status.OK), doubt, jnp.int32(model.status))
    status = jnp.where(has_result(model) & (problem > 0), problem, status)

    effective = divide_or_zero(matmul(weights, mask) ** 2, matmul(weights**2, mask))
    parts = factors, loadings, portfolios, design, by_asset, by_period, bias, noise, covariance
    return LatentNoise(periods, assets, *parts, effective - design.shape[1], status)
