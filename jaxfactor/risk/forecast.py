"""The covariance at each date from the data before it, and a check of such forecasts."""

from typing import Any, Literal

import jax.numpy as jnp
from jaxtyping import Float, Int

from jaxfactor.model.factor_model import known
from jaxfactor.model.result import Result, result
from jaxfactor.numerics.dense import divide_or_zero, matmul, sqrt_or_zero
from jaxfactor.numerics.shift import lagged
from jaxfactor.risk.betas import kalman_betas, rolling_betas
from jaxfactor.risk.covariance import FactorCovariance, usable_assets
from jaxfactor.risk.portfolio import active_weights
from jaxfactor.risk.variances import ewma_variance, fading_mean, garch

_LEAST_RESIDUALS = 12


@result
class RiskForecast(Result):
    """The parts of each date's covariance, from earlier dates only. NaN until there are enough."""

    loadings: Float[Any, "T N K"]
    factor_covariance: Float[Any, "T K K"]
    residual_variance: Float[Any, "T N"]

    def at(self, period: Any) -> FactorCovariance:
        """The covariance of one date, or of one position."""
        return FactorCovariance(
            self.loadings[period], self.factor_covariance[period], self.residual_variance[period]
        )

    def volatility(
        self, weights: Float[Any, "*T N"], benchmark: Float[Any, "*T N"] | None = None
    ) -> Float[Any, " T"]:
        """A portfolio's forecast volatility, or NaN where it holds an asset with no forecast."""
        held = jnp.broadcast_to(active_weights(weights, benchmark), self.residual_variance.shape)
        betas = jnp.sum(held[:, :, None] * known(self.loadings), axis=1)
        variance = jnp.sum(
            betas * matmul(known(self.factor_covariance), betas[:, :, None])[:, :, 0], axis=1
        )
        variance += jnp.sum(held**2 * known(self.residual_variance), axis=1)
        usable = usable_assets(self.loadings, self.residual_variance)
        ready = jnp.all(usable | (held == 0), axis=1) & jnp.any(held != 0, axis=1)
        return jnp.where(ready, sqrt_or_zero(variance), jnp.nan)


@result
class Bias(Result):
    """The deviation of returns over their forecast volatilities: above one, risk was understated.

    Attributes:
        statistic: That deviation.
        lower: With `upper`, its 95% band for good forecasts of normal returns.
        periods: The number of periods with a return and a forecast.
        standardized: Each return over its forecast.
    """

    statistic: Float[Any, ""]
    lower: Float[Any, ""]
    upper: Float[Any, ""]
    periods: Int[Any, ""]
    standardized: Float[Any, " T"]


def forecast_risk(
    returns: Float[Any, "T N"],
    factors: Float[Any, "T K"],
    window: int,
    *,
    betas: Literal["rolling", "kalman"] = "rolling",
    variances: Literal["ewma", "garch"] = "ewma",
    half_life: float = 24.0,
    drift: float = 0.05,
    fit_periods: int | None = None,
) -> RiskForecast:
    """A factor covariance for each date, from the returns and factors before it.

    Residuals are the errors of the previous date's alpha and betas. Forecasts start once an asset
    has 12 of them, or for GARCH after `fit_periods`.

    Args:
        returns: Periods by assets, NaN for gaps.
        factors: Observed factors, periods by factors.
        window: The periods of `rolling_betas`, or the warm-up of `kalman_betas`.
        betas: Which of those to use.
        variances: The model of factor and residual variances. Factor correlations are EWMA.
        half_life: For EWMA.
        drift: For `kalman_betas`.
        fit_periods: The first periods, on which GARCH is estimated. By default, three windows.
    """
    if betas == "rolling":
        fit = rolling_betas(returns, factors, window, min_periods=window // 2)
    else:
        fit = kalman_betas(returns, factors, drift=drift, warm_up=window)
    alpha, loadings = lagged(fit.alpha, 1), lagged(fit.loadings, 1)
    complete = ~jnp.any(jnp.isnan(factors), axis=1, keepdims=True)
    fitted = known(alpha) + jnp.sum(known(loadings) * known(factors)[:, None, :], axis=2)
    residuals = jnp.where(complete & ~jnp.isnan(alpha), returns - fitted, jnp.nan)

    counts = jnp.cumsum(complete.astype(factors.dtype), axis=0)
    means = divide_or_zero(jnp.cumsum(jnp.where(complete, factors, 0), axis=0), counts)
    surprises = jnp.where(complete, known(factors) - means, 0)
    products = surprises[:, :, None] * surprises[:, None, :]
    common = fading_mean(products, complete[:, :, None], half_life, factors.shape[1] + 2)
    if variances == "ewma":
        return RiskForecast(
            loadings, common, ewma_variance(residuals, half_life, min_periods=_LEAST_RESIDUALS)
        )

    first = 3 * window if fit_periods is None else fit_periods
    if not window + 20 <= first < len(returns):
        raise ValueError(f"fit_periods must be window + 20 to {len(returns) - 1:,}, not {first}.")
    series = jnp.concatenate([jnp.where(complete, surprises, jnp.nan), residuals], axis=1)
    later = (jnp.arange(len(returns)) >= first)[:, None]
    both = jnp.where(later, garch(series, fit_periods=first).variance, jnp.nan)
    own, specific = both[:, : factors.shape[1]], both[:, factors.shape[1] :]
    scale = sqrt_or_zero(divide_or_zero(known(own), jnp.diagonal(known(common), axis1=1, axis2=2)))
    ready = ~jnp.any(jnp.isnan(own), axis=1, keepdims=True)
    common = jnp.where(
        ready[:, :, None], known(common) * scale[:, :, None] * scale[:, None, :], jnp.nan
    )
    return RiskForecast(loadings, common, jnp.where(ready, specific, jnp.nan))


def bias_statistic(realized: Float[Any, " T"], volatility: Float[Any, " T"]) -> Bias:
    """Compare a portfolio's returns with the volatilities that were forecast for the same dates.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> float(jf.bias_statistic([2.0, -4.0, 0.0], [1.0, 2.0, 1.0]).statistic)
        2.0
    """
    seen = ~jnp.isnan(realized) & (volatility > 0)
    ratios = jnp.where(seen, divide_or_zero(known(realized), known(volatility)), 0)
    count = jnp.sum(seen.astype(ratios.dtype))
    squares = jnp.sum(jnp.where(seen, ratios - divide_or_zero(jnp.sum(ratios), count), 0) ** 2)
    statistic = jnp.where(count > 1, sqrt_or_zero(divide_or_zero(squares, count - 1)), jnp.nan)
    band = jnp.sqrt(2 / count)
    return Bias(statistic, 1 - band, 1 + band, jnp.sum(seen), jnp.where(seen, ratios, jnp.nan))
