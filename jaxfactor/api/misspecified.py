"""Inference that needs no observed model to be right."""

from __future__ import annotations

from typing import Literal

from jaxfactor.api.counting import resolve_k
from jaxfactor.api.kinds import Data, Numbers, Table
from jaxfactor.api.result import Result
from jaxfactor.kernels.model.fields import Kind
from jaxfactor.kernels.model.options import Whole
from jaxfactor.kernels.model.result import as_public
from jaxfactor.kernels.pricing import distance, overidentification
from jaxfactor.kernels.pricing import three_pass as passes
from jaxfactor.wrappers.calls.public import public
from jaxfactor.wrappers.checks.pricing import (
    HJ_DISTANCE,
    J_TEST,
    THREE_PASS,
)


class ThreePass(Result, passes.ThreePass[Kind]):
    """Each observed factor's premium, which does not depend on the others given.

    Attributes:
        premia: The mean return of the components' portfolio that tracks the factor.
        premia_se: Giglio and Xiu's standard errors, with Newey and West's weights.
        premia_t: `premia / premia_se`.
        r_squared: The share of the factor's variance that the components explain. Near zero, the
            assets barely load on it, and its premium says little.
        status: A `Status` code.
    """


@public(THREE_PASS._replace(convert=resolve_k), k=Whole(1, static=True))
def three_pass(
    returns: Data[Table],
    factors: Numbers,
    k: int | Literal["auto"],
    *,
    lags: int | None = None,
    min_periods: int | None = None,
    balanced: bool = False,
) -> ThreePass[Table]:
    """Risk premia that neither omitted factors nor errors of measurement bias.

    It takes k principal components of the returns, prices them across the assets, and regresses
    each factor on them.

    Args:
        returns: Excess returns of many assets, periods by assets, NaN for gaps.
        factors: The factors, which need not be returns. Each may have its own gaps.
        k: The number of components. Too many is safer than too few.
        lags: The lags of Newey and West's errors. By default, as in `alphas`.
        min_periods: Assets with fewer observations are left out.
        balanced: Promise that JAX `returns` have no gaps, which is faster.

    Returns:
        A `ThreePass` with `premia`, `premia_se` and each factor's `r_squared`.

    Source:
        Giglio and Xiu (2021).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> rng = np.random.default_rng(0)
        >>> market = rng.normal(0.5, 1, size=(600, 1))
        >>> returns = market * rng.uniform(size=100) + rng.normal(size=(600, 100))
        >>> jf.three_pass(returns, market - market.mean(), 1).premia.round(1)
        array([0.5])
    """
    return as_public(passes.three_pass(returns, factors, int(k), lags, min_periods, balanced))


class HJDistance(Result, distance.HJDistance[Kind]):
    """The Hansen-Jagannathan distance, and the discount factor that attains it.

    Attributes:
        squared_distance: The highest squared Sharpe ratio of the pricing errors, per period.
        squared_distance_adjusted: The squared distance less its bias. Centre intervals on this.
        squared_distance_se: The standard error of the squared distance, if the true one is not
            zero.
        coefficients: The discount factor is one less these times the demeaned factors.
        errors: Each asset's mean return, less what that discount factor implies.
        periods: The number of periods in which every asset and factor is observed.
        status: A `Status` code.
    """


@public(HJ_DISTANCE)
def hj_distance(
    returns: Data[Table], factors: Numbers, *, lags: int | None = None
) -> HJDistance[Table]:
    """How far the best discount factor that is linear in some factors is from pricing the assets.

    A sample overstates it by over (N - K) / T, which `squared_distance_adjusted` corrects. To test
    that it is zero, use `j_test`, or `grs_test` if every factor is an excess return.

    Args:
        returns: Excess returns, periods by assets. Only complete periods are used.
        factors: The factors, which need not be returns.
        lags: The lags of Newey and West's errors. By default, as in `alphas`.

    Returns:
        An `HJDistance` with the `squared_distance` and its standard error.

    Source:
        Hansen and Jagannathan (1997), in Kan and Robotti's (2008) form for excess returns.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(0.2, 1, size=(120, 3))
        >>> round(float(jf.hj_distance(returns, returns).squared_distance), 9)
        0.0
    """
    return as_public(distance.hj_distance(returns, factors, lags))


class JTest(Result, overidentification.JTest[Kind]):
    """The test that mean returns are betas times premia.

    Attributes:
        statistic: Hansen's J, which is chi-squared if the model is right.
        p_value: The chance of so large a statistic if the model is right, in a long sample.
        p_value_adjusted: That chance for this sample's periods, assets and lags.
        df: The statistic's degrees of freedom: the assets less the factors.
        periods: The number of periods in which every asset and factor is observed.
        premia: The factors' premia, by efficient GMM.
        errors: Each asset's mean return, less what the model implies.
        status: A `Status` code. Unless it is OK, the test is undefined and its numbers are NaN.
    """


@public(J_TEST)
def j_test(returns: Data[Table], factors: Numbers, *, lags: int = 0) -> JTest[Table]:
    """Test that a discount factor that is linear in some factors prices every asset.

    The premia are estimated, so the factors need not be returns. The test is that of
    `LinearFactorModelGMM(returns, factors).fit()` in linearmodels. Its `p_value` needs many
    periods for each asset and lag: with fewer, go by `p_value_adjusted`. A factor that the assets
    barely load on can make a wrong model pass.

    Args:
        returns: Excess returns of more assets than factors. Only complete periods are used.
        factors: The factors, which need not be returns.
        lags: The lags of Newey and West's weights. Zero allows for heteroskedasticity alone.

    Returns:
        A `JTest` with the `statistic`, its `p_value` and the `premia`.

    Source:
        Hansen (1982), with the moments of a regression of each asset on the factors.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> rng = np.random.default_rng(0)
        >>> growth = rng.normal(size=(600, 1))
        >>> returns = (growth + 0.5) * rng.uniform(1, 2, size=5) + rng.normal(size=(600, 5))
        >>> test = jf.j_test(returns, growth + 3)
        >>> test.df, test.premia.round(1), bool(test.p_value < 0.01)
        (4, array([0.5]), False)
    """
    return as_public(overidentification.j_test(returns, factors, lags))
