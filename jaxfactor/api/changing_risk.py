"""Betas, variances and risk forecasts that move in time."""

from __future__ import annotations

from typing import Any, Literal, overload

import pandas as pd

from jaxfactor.api.kinds import Bare, Data, Holdings, Numbers, Table
from jaxfactor.api.result import Result
from jaxfactor.api.risk import FactorCovariance
from jaxfactor.kernels.estimators.record import ITERATED, Estimator
from jaxfactor.kernels.model.fields import Kind
from jaxfactor.kernels.model.options import Real, Rule
from jaxfactor.kernels.model.result import as_public
from jaxfactor.kernels.risk import betas as changing_betas
from jaxfactor.kernels.risk import forecast as forecasts
from jaxfactor.kernels.risk import variances as volatility_models
from jaxfactor.wrappers.calls.public import public
from jaxfactor.wrappers.checks.forecasts import EWMA, GARCH, ONE_DATE
from jaxfactor.wrappers.checks.holdings import HOLDINGS
from jaxfactor.wrappers.checks.pricing import (
    CHANGING_REGRESSION,
)

_GARCH_PASSES = 10 * ITERATED  # The passes of a search for the likeliest GARCH.


class ChangingBetas(Result, changing_betas.ChangingBetas[Kind]):
    """Betas that move in time. Each date's use no later data, and are NaN if there is too little.

    Attributes:
        alpha: Each asset's intercept at each date.
        loadings: Betas, dates by assets by factors.
        residual_variance: Each asset's residual variance at each date.
        log_likelihood: Each asset's log-likelihood, without its first K + 1 forecast errors
            (`kalman_betas`).
    """


@public(CHANGING_REGRESSION, Estimator(passes=ITERATED, has_batches=True))
def rolling_betas(
    returns: Data[Table], factors: Numbers, window: int, *, min_periods: int | None = None
) -> ChangingBetas[Table]:
    """OLS over the `window` periods that end at each date, or over those that there are so far.

    Args:
        returns: Periods by assets, NaN for gaps.
        factors: Periods by factors.
        window: The periods in a window.
        min_periods: The least observations of an asset in a window. By default, K + 2.

    Returns:
        A `ChangingBetas` with `alpha`, `loadings` and `residual_variance` at each date.

    Source:
        Fama and MacBeth (1973).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(120, 15))
        >>> jf.rolling_betas(returns[:, 2:], returns[:, :2], 60).loadings.shape
        (120, 13, 2)
    """
    return as_public(changing_betas.rolling_betas(returns, factors, window, min_periods))


@public(CHANGING_REGRESSION, Estimator(passes=ITERATED))
def kalman_betas(
    returns: Data[Table], factors: Numbers, *, drift: Real = 0.05, warm_up: int = 24
) -> ChangingBetas[Table]:
    """The Kalman filter for a constant alpha and betas that follow random walks.

    A beta's step has the variance `drift**2 * residual_variance / mean(factor**2)`, so no result
    depends on units. The prior has a mean of zero, and is as wide as a drift of 100.

    Args:
        returns: Periods by assets, NaN for gaps.
        factors: Periods by factors.
        drift: How fast betas move. Zero gives expanding OLS. `log_likelihood` can choose it.
        warm_up: The first periods, which set each factor's mean square, and have no estimates.

    Returns:
        A `ChangingBetas` with `alpha`, `loadings` and `residual_variance` at each date.

    Source:
        Kalman (1960).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(120, 15))
        >>> jf.kalman_betas(returns[:, 2:], returns[:, :2]).loadings.shape
        (120, 13, 2)
    """
    return as_public(changing_betas.kalman_betas(returns, factors, drift, warm_up))


@public(EWMA, gives="T N")
def ewma_variance(series: Data[Table], half_life: Real, *, min_periods: int = 1) -> Table:
    """Each period's forecast: the exponentially weighted mean of the squares before it.

    Args:
        series: Factors, residuals or returns, periods by series, NaN for gaps.
        half_life: The periods over which a weight halves. RiskMetrics' 0.94 is 11.2.
        min_periods: The observations needed for a forecast.

    Returns:
        The forecast variances, of the shape and kind of `series`.

    Source:
        J.P. Morgan and Reuters, RiskMetrics (1996).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> jf.ewma_variance(np.array([[3.0], [0.0], [1.0]]), 1)[:, 0].round(6)
        array([nan,  9.,  3.])
    """
    return volatility_models.ewma_of_returns(series, half_life, min_periods)


class Garch(Result, volatility_models.Garch[Kind]):
    """GARCH fits: `variance[t] = omega + alpha * series[t-1]**2 + beta * variance[t-1]`.

    Attributes:
        omega: The constant.
        alpha: The weight on the last square.
        beta: The weight on the last variance.
        log_likelihood: The Gaussian log-likelihood over the periods of the fit.
        forecast: The variance of the period after the sample.
        converged: False, with NaN elsewhere, for a series of under 20 observations or all zero.
        variance: Each period's variance, given the parameters and the periods before it.
    """


@public(GARCH, Estimator(passes=_GARCH_PASSES))
def garch(series: Data[Table], *, fit_periods: int | None = None) -> Garch[Table]:
    """GARCH(1,1) with a mean of zero, by maximum likelihood, for every series at once.

    The recursion starts from an average of the first 75 squares, as in the `arch` package.
    In a gap, a square is replaced by its forecast.

    Args:
        series: Factors, residuals or demeaned returns, periods by series, NaN for gaps.
        fit_periods: Estimate on so many first periods, so that later variances use only the past.

    Returns:
        A `Garch` with `omega`, `alpha`, `beta`, each period's `variance` and a `forecast`.

    Source:
        Bollerslev (1986).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(120, 15))
        >>> jf.garch(returns).variance.shape
        (120, 15)
    """
    return as_public(volatility_models.garch(series, fit_periods))


class RiskForecast(Result, forecasts.RiskForecast[Kind]):
    """A factor covariance for each date, from earlier dates only. NaN until there are enough.

    Attributes:
        loadings: Betas, dates by assets by factors.
        factor_covariance: The covariance of the factors.
        residual_variance: Each asset's residual variance at each date.
    """

    @public(ONE_DATE, period=Rule())
    def at(self, period: Any) -> FactorCovariance[Kind]:
        """The covariance of one date, or of one position.

        Args:
            period: A date of the forecasts, or its position.

        Returns:
            A `FactorCovariance`.

        Example:
            >>> import jaxfactor as jf, numpy as np
            >>> returns = np.random.default_rng(0).normal(size=(120, 15))
            >>> forecast = jf.forecast_risk(returns[:, 2:], returns[:, :2], 60)
            >>> forecast.at(119).loadings.shape
            (13, 2)
        """
        return as_public(forecasts.covariance_at(self, period))

    @overload
    def volatility(
        self: RiskForecast[pd.DataFrame], weights: Holdings, benchmark: Holdings | None = ...
    ) -> pd.Series: ...
    @overload
    def volatility(
        self: RiskForecast[Bare], weights: Holdings, benchmark: Holdings | None = ...
    ) -> Bare: ...
    @public(HOLDINGS, gives="T")
    def volatility(self, weights: Holdings, benchmark: Holdings | None = None) -> Any:
        """A portfolio's forecast volatility, or NaN where it holds an asset with no forecast.

        Args:
            weights: The holdings by asset, or dates by assets.
            benchmark: Weights to subtract, so that the result is a tracking error.

        Returns:
            One volatility for each date.

        Example:
            >>> import jaxfactor as jf, numpy as np
            >>> returns = np.random.default_rng(0).normal(size=(120, 15))
            >>> forecast = jf.forecast_risk(returns[:, 2:], returns[:, :2], 60)
            >>> forecast.volatility(np.ones(13)).shape
            (120,)
        """
        return forecasts.portfolio_volatility(self, weights, benchmark)


@public(
    CHANGING_REGRESSION._replace(is_forecast=True),
    Estimator(passes=_GARCH_PASSES, has_batches=True),
)
def forecast_risk(
    returns: Data[Table],
    factors: Numbers,
    window: int,
    *,
    betas: Literal["rolling", "kalman"] = "rolling",
    variances: Literal["ewma", "garch"] = "ewma",
    half_life: Real = 24.0,
    drift: Real = 0.05,
    fit_periods: int | None = None,
) -> RiskForecast[Table]:
    """A factor covariance for each date, from the returns and factors before it.

    Residuals are the errors of the previous date's alpha and betas. Forecasts start once an asset
    has 12 of them, or for GARCH after `fit_periods`.

    Args:
        returns: Periods by assets, NaN for gaps.
        factors: Observed factors, periods by factors.
        window: The periods of `rolling_betas`, or the warm-up of `kalman_betas`.
        betas: Whether the betas come from `rolling_betas` or from `kalman_betas`.
        variances: The model of factor and residual variances. Factor correlations are EWMA.
        half_life: The periods over which an exponential weight halves.
        drift: How fast the Kalman filter's betas move.
        fit_periods: The first periods, on which GARCH is estimated. By default, three windows.

    Returns:
        A `RiskForecast` with each date's `loadings`, `factor_covariance` and `residual_variance`.

    Source:
        Zivot (2011).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(120, 15))
        >>> jf.forecast_risk(returns[:, 2:], returns[:, :2], 60).factor_covariance.shape
        (120, 2, 2)
    """
    return as_public(
        forecasts.forecast_risk(
            returns, factors, window, betas, variances, half_life, drift, fit_periods
        )
    )


class Bias(Result, forecasts.Bias[Kind]):
    """The bias statistic of risk forecasts. Above one, they understated the risk.

    Attributes:
        statistic: Standard deviation of the returns divided by their forecast volatilities.
        lower: The lower end of the statistic's 95% band, for good forecasts of normal returns.
        upper: The upper end of that band.
        periods: The number of periods with a return and a forecast.
        standardized: Each return divided by its forecast volatility.
    """


@public(realized="T", volatility="T")
def bias_statistic(realized: Data[Table], volatility: Numbers) -> Bias[Table]:
    """Compare a portfolio's returns with the volatilities that were forecast for the same dates.

    Args:
        realized: The portfolio's return in each period.
        volatility: The standard deviation that was forecast for each of those returns.

    Returns:
        A `Bias` with the `statistic` and its band, `lower` to `upper`.

    Source:
        Connor (2000).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> float(jf.bias_statistic([2.0, -4.0, 0.0], [1.0, 2.0, 1.0]).statistic)
        2.0
    """
    return as_public(forecasts.bias_statistic(realized, volatility))
