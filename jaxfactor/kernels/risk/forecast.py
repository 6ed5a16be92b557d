"""The covariance at each date from the data before it, and a check of such forecasts."""

from typing import Any, Generic, Literal

import jax.numpy as jnp
from jaxtyping import Float

from jaxfactor.kernels.model.fields import Kind, Matrix, Scalar, Vector, array_field
from jaxfactor.kernels.model.options import Real
from jaxfactor.kernels.model.result import result
from jaxfactor.kernels.numerics.dense import divide_or_zero, matmul, nan_to_zero, sqrt_or_zero
from jaxfactor.kernels.numerics.shift import lagged
from jaxfactor.kernels.risk.betas import kalman_betas, rolling_betas
from jaxfactor.kernels.risk.covariance import FactorCovariance, usable_assets
from jaxfactor.kernels.risk.portfolio import active_weights
from jaxfactor.kernels.risk.variances import ewma_variance, fading_mean, garch

_LEAST_RESIDUALS = 12


@result
class RiskForecast(Generic[Kind]):
    """The fields of `jaxfactor.RiskForecast`, which documents them."""

    loadings: Matrix[Kind] = array_field("T N K")
    factor_covariance: Matrix[Kind] = array_field("T K K")
    residual_variance: Matrix[Kind] = array_field("T N")


@result
class Bias(Generic[Kind]):
    """The fields of `jaxfactor.Bias`, which documents them."""

    statistic: Scalar[Kind] = array_field("")
    lower: Scalar[Kind] = array_field("")
    upper: Scalar[Kind] = array_field("")
    periods: Scalar[Kind, int] = array_field("")
    standardized: Vector[Kind] = array_field("T")


def forecast_risk(
    returns: Float[Any, "T N"],
    factors: Float[Any, "T K"],
    window: int,
    betas: Literal["rolling", "kalman"],
    variances: Literal["ewma", "garch"],
    half_life: Real,
    drift: Real,
    fit_periods: int | None,
) -> RiskForecast:
    """A factor covariance for each date, from the returns and factors before it."""
    if betas == "rolling":
        fit = rolling_betas(returns, factors, window, min_periods=window // 2)
    else:
        fit = kalman_betas(returns, factors, drift=drift, warm_up=window)
    is_ready = (jnp.arange(len(returns)) >= window)[:, None]
    alpha = jnp.where(is_ready, lagged(fit.alpha, 1), jnp.nan)
    loadings = jnp.where(is_ready[:, :, None], lagged(fit.loadings, 1), jnp.nan)
    complete = ~jnp.any(jnp.isnan(factors), axis=1, keepdims=True)
    fitted = nan_to_zero(alpha) + jnp.sum(
        nan_to_zero(loadings) * nan_to_zero(factors)[:, None, :], axis=2
    )
    residuals = jnp.where(complete & ~jnp.isnan(alpha), returns - fitted, jnp.nan)

    counts = jnp.cumsum(complete.astype(factors.dtype), axis=0)
    means = divide_or_zero(jnp.cumsum(jnp.where(complete, factors, 0), axis=0), counts)
    surprises = jnp.where(complete, nan_to_zero(factors) - means, 0)
    products = surprises[:, :, None] * surprises[:, None, :]
    common = fading_mean(products, complete[:, :, None], half_life, factors.shape[1] + 2)
    faded = ewma_variance(residuals, half_life, min_periods=_LEAST_RESIDUALS)
    if variances == "ewma":
        return RiskForecast(loadings, common, faded)

    first = 3 * window if fit_periods is None else fit_periods
    if not window + 20 <= first < len(returns):
        raise ValueError(f"fit_periods must be window + 20 to {len(returns) - 1:,}, not {first}.")
    series = jnp.concatenate([jnp.where(complete, surprises, jnp.nan), residuals], axis=1)
    later = (jnp.arange(len(returns)) >= first)[:, None]
    both = jnp.where(later, garch(series, fit_periods=first).variance, jnp.nan)
    factor_variances, specific = both[:, : factors.shape[1]], both[:, factors.shape[1] :]
    scale = sqrt_or_zero(
        divide_or_zero(
            nan_to_zero(factor_variances), jnp.diagonal(nan_to_zero(common), axis1=1, axis2=2)
        )
    )
    ready = ~jnp.any(jnp.isnan(factor_variances), axis=1, keepdims=True)
    common = jnp.where(
        ready[:, :, None], nan_to_zero(common) * scale[:, :, None] * scale[:, None, :], jnp.nan
    )
    # An asset that lists too late for a GARCH fit has its faded variance.
    specific = jnp.where(jnp.isnan(specific), faded, specific)
    return RiskForecast(loadings, common, jnp.where(ready, specific, jnp.nan))


def covariance_at(forecast: RiskForecast, period: Any) -> FactorCovariance:
    """The covariance of one date, or of one position."""
    return FactorCovariance(
        forecast.loadings[period],
        forecast.factor_covariance[period],
        forecast.residual_variance[period],
    )


def portfolio_volatility(
    forecast: RiskForecast, weights: Float[Any, "*T N"], benchmark: Float[Any, "*T N"] | None
) -> Float[Any, " T"]:
    """A portfolio's forecast volatility, or NaN where it holds an asset with no forecast."""
    shape = forecast.residual_variance.shape
    held, is_missing = (jnp.broadcast_to(x, shape) for x in active_weights(weights, benchmark))
    betas = jnp.sum(held[:, :, None] * nan_to_zero(forecast.loadings), axis=1)
    variance = jnp.sum(
        betas * matmul(nan_to_zero(forecast.factor_covariance), betas[:, :, None])[:, :, 0], axis=1
    )
    variance += jnp.sum(held**2 * nan_to_zero(forecast.residual_variance), axis=1)
    usable = usable_assets(forecast.loadings, forecast.residual_variance)
    ready = jnp.all(jnp.where(usable, ~is_missing, held == 0), axis=1) & jnp.any(held != 0, axis=1)
    return jnp.where(ready, sqrt_or_zero(variance), jnp.nan)


def bias_statistic(realized: Float[Any, " T"], volatility: Float[Any, " T"]) -> Bias:
    """Compare a portfolio's returns with the volatilities that were forecast for the same dates."""
    seen = ~jnp.isnan(realized) & (volatility > 0)
    ratios = jnp.where(seen, divide_or_zero(nan_to_zero(realized), nan_to_zero(volatility)), 0)
    count = jnp.sum(seen.astype(ratios.dtype))
    squares = jnp.sum(jnp.where(seen, ratios - divide_or_zero(jnp.sum(ratios), count), 0) ** 2)
    statistic = jnp.where(count > 1, sqrt_or_zero(divide_or_zero(squares, count - 1)), jnp.nan)
    band = jnp.sqrt(2 / count)
    return Bias(statistic, 1 - band, 1 + band, jnp.sum(seen), jnp.where(seen, ratios, jnp.nan))
