"""Models whose factors or exposures are observed, and factors made by sorting."""

from __future__ import annotations

from collections.abc import Sequence

from jaxfactor.api.kinds import Data, Numbers, Table
from jaxfactor.api.model import FactorModel
from jaxfactor.api.result import Result
from jaxfactor.kernels.estimators import characteristics, fundamental, time_series
from jaxfactor.kernels.model.fields import Kind
from jaxfactor.kernels.model.options import Real
from jaxfactor.kernels.model.result import as_public
from jaxfactor.wrappers.calls.public import public
from jaxfactor.wrappers.checks.cross_sections import CROSS_SECTION_MODEL, SORTED_FACTOR
from jaxfactor.wrappers.checks.pricing import (
    TIME_SERIES_MODEL,
)


@public(TIME_SERIES_MODEL)
def time_series_model(
    returns: Data[Table],
    factors: Numbers,
    *,
    half_life: Real | None = None,
    robust: bool = False,
    huber: Real = 1.345,
    standardize: bool = False,
    orthogonalize: bool = False,
    tol: Real | None = None,
    max_iter: int = 500,
    min_periods: int | None = None,
    balanced: bool = False,
    period_weights: Numbers | None = None,
) -> FactorModel[Table]:
    """Regress each asset, over its own periods, on a constant and observed factors.

    The result has standard errors (`alpha_se`, `loadings_se`) and t-statistics (`alpha_t`,
    `loadings_t`). Its `factor_weights` are the GLS portfolios that mimic the factors.

    Args:
        returns: Periods by assets, NaN for gaps.
        factors: Periods by factors, of the same dates as the returns that they explain. One market
            series gives the single-index model. A period with a gap is left out.
        half_life: Weight periods exponentially, halving over this many of them.
        robust: Use Huber's regression, the squared MAD as each residual variance, and Huber's
            covariance of the factors.
        huber: The residual, in robust deviations, beyond which an observation loses weight.
        standardize: First give each factor a mean of zero and a variance of one.
        orthogonalize: First replace each factor by the part that those before it do not explain.
        tol: The tolerance of a robust fit. By default, near round-off.
        max_iter: The most steps of a robust fit.
        min_periods: Assets with fewer observations are left out. At least, and by default, K + 2.
        balanced: Promise that JAX `returns` have no gaps. Other input is inspected.
        period_weights: Weights for least squares. A weight of zero leaves the period out.

    Returns:
        A `FactorModel` with `factors`, `loadings`, `alpha`, `residual_variance`, standard errors
        and t-statistics.

    Source:
        Sharpe (1963), and Zivot (2011).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> market = np.random.default_rng(0).normal(size=60)
        >>> jf.time_series_model(np.outer(market, [0.5, 2.0]) + 0.1, market).loadings.round(6)
        array([[0.5],
               [2. ]])
    """
    return as_public(
        time_series.time_series_model(
            returns,
            factors,
            half_life,
            robust,
            huber,
            standardize,
            orthogonalize,
            tol,
            max_iter,
            min_periods,
            balanced,
            period_weights,
        )
    )


@public(CROSS_SECTION_MODEL, latest="N K")
def cross_section_model(
    returns: Data[Table],
    exposures: Numbers | Sequence[str],
    *,
    weights: Numbers | str = "gls",
    lag: int | None = None,
    market: bool = False,
    industries: int | tuple[int, ...] = 0,
    standardize: bool = False,
    winsorize: Real | None = None,
    portfolios: bool = False,
    min_periods: int | None = None,
    latest: Numbers | None = None,
    half_life: Real | None = None,
) -> FactorModel[Table]:
    """Estimate factor returns by regressing each period's returns on the assets' exposures.

    The result has `factors_t` and `flagged_periods`. `alpha` is each asset's mean residual, and
    `loadings` and `factor_weights` are those for the period after the sample. A new industry, a
    new listing or a missing characteristic gets the typical one's risk or value.

    Args:
        returns: Periods by assets, NaN for gaps.
        exposures: Assets by factors, periods by assets by factors, or a long DataFrame of date,
            asset and characteristics. Each column of labels, such as sectors, becomes dummies.
        weights: "gls" for the inverse residual variances of a first OLS pass, "ols", or regression
            weights such as root market values: an array, or a long table's column.
        lag: The periods from changing exposures and weights to the return that they explain. By
            default 1 for a long table, and 0 for arrays.
        market: Add a first factor to which every asset has an exposure of one. Industry factors
            then sum to zero, weighted by the number of assets, or by the user's `weights`.
        industries: For arrays, how many of the first columns are industry dummies. With
            countries too, a count for each, such as `(10, 5)`.
        standardize: Give the other columns a mean of 0 and a variance of 1 in each period.
        winsorize: First clip this share of each tail of those columns, such as 0.01.
        portfolios: Keep each period's mimicking portfolios, as `weight_history`.
        min_periods: Assets with fewer observations are left out. By default none is, but for "gls"
            one needs 12, or half of the sample, to enter the regressions.
        latest: The exposures for the period after the sample. By default, the last ones given.
        half_life: How quickly `factor_covariance` and `residual_variance` follow recent periods.
            By default, all periods count alike.

    Returns:
        A `FactorModel` with `factors`, `loadings`, `alpha`, `residual_variance` and `factors_t`.

    Source:
        Rosenberg (1974), and Zivot (2011).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.array([[1.0, 3.0, 10.0, 20.0], [2.0, 4.0, 0.0, 2.0]])
        >>> jf.cross_section_model(returns, ["oil", "oil", "tech", "tech"], weights="ols").factors
        array([[ 2., 15.],
               [ 3.,  1.]])
    """
    return as_public(
        fundamental.cross_section_model(
            returns,
            exposures,
            weights,
            lag,
            market,
            industries,
            standardize,
            winsorize,
            portfolios,
            min_periods,
            latest,
            half_life,
        )
    )


class SortedFactor(Result, characteristics.SortedFactor[Kind]):
    """The return of the top quantile less that of the bottom one, or NaN where a side is empty.

    Attributes:
        returns: `long - short`.
        long: The return of the assets with the highest characteristic.
        short: The return of the assets with the lowest characteristic.
        long_count: How many assets the long side held that had a return.
        short_count: How many assets the short side held that had a return.
    """


@public(SORTED_FACTOR, characteristic="T N", weights="T N")
def sorted_factor(
    returns: Data[Table],
    characteristic: Numbers,
    *,
    quantile: Real = 0.2,
    weights: Numbers | None = None,
    lag: int = 1,
) -> SortedFactor[Table]:
    """A Fama-French factor: long the top quantile of a characteristic, and short the bottom one.

    Breakpoints use every asset whose characteristic is known, whether or not it then has a return.
    Assets tied at a breakpoint are all held. If the two breakpoints tie, the period is NaN.

    Args:
        returns: Periods by assets, NaN for gaps.
        characteristic: The values at the end of each period, as periods by assets or as a Series by
            date and asset.
        quantile: The share of assets on each side, up to a half.
        weights: Market values in the same form, for value weights. By default, equal weights.
        lag: The periods from a characteristic and its weight to the return that they sort.

    Returns:
        A `SortedFactor` with the factor's `returns`, and its `long` and `short` sides.

    Source:
        Fama and French (1993).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> size = np.tile(np.arange(10.0), (3, 1))
        >>> jf.sorted_factor(size / 100, size).returns.round(6)
        array([ nan, 0.08, 0.08])
    """
    return as_public(characteristics.sorted_factor(returns, characteristic, quantile, weights, lag))
