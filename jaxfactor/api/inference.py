"""Standard errors and tests of alphas and of risk premia."""

from __future__ import annotations

from typing import Any, cast

import numpy as np

from jaxfactor.api.kinds import Data, Numbers, Table
from jaxfactor.api.result import Result
from jaxfactor.kernels.model.fields import Kind
from jaxfactor.kernels.model.result import as_public
from jaxfactor.kernels.model.status import Status
from jaxfactor.kernels.pricing import inference, premia
from jaxfactor.wrappers.calls.public import public
from jaxfactor.wrappers.checks.pricing import (
    FAMA_MACBETH,
    JOINT_TEST,
    REGRESSION,
)


class Alphas(Result, inference.Alphas[Kind]):
    """Intercepts with three kinds of standard error, and the t-statistic of each.

    Attributes:
        alpha: Each asset's intercept.
        se_ols: Standard errors for residuals of constant variance.
        se_white: White's (HC0) standard errors, which allow any variances.
        se_newey_west: Newey and West's standard errors, which allow serial correlation too.
        t_ols: `alpha / se_ols`.
        t_white: `alpha / se_white`.
        t_newey_west: The estimate divided by `se_newey_west`.
        status: A `Status` code.
    """


@public(REGRESSION)
def alphas(
    returns: Data[Table],
    factors: Numbers,
    *,
    lags: int | None = None,
    period_weights: Numbers | None = None,
) -> Alphas[Table]:
    """Each asset's alpha over its own periods, with OLS, White and Newey-West standard errors.

    Args:
        returns: Excess returns, periods by assets, NaN for gaps.
        factors: Excess returns of the factors.
        lags: The lags of Newey and West's errors. By default, `floor(4 * (T / 100) ** (2 / 9))`.
        period_weights: How often each period counts.

    Returns:
        An `Alphas` with `alpha`, and three standard errors and t-statistics of each.

    Source:
        White (1980), and Newey and West (1987).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(120, 15))
        >>> jf.alphas(returns[:, 2:], returns[:, :2]).t_white.shape
        (13,)
    """
    return as_public(inference.alphas(returns, factors, lags, period_weights))


class AlphaTest(Result, inference.AlphaTest[Kind]):
    """A test that all alphas are zero. Where it is undefined it is NaN, and `reason` says why.

    Attributes:
        statistic: F for `grs_test`, and chi-squared for `gmm_test`.
        p_value: The chance of a larger statistic if the model holds.
        df1: The degrees of freedom: the number of assets.
        df2: The degrees of freedom of an F statistic's denominator.
        periods: The number of periods in which every asset and factor is observed.
        alpha: The intercepts over those periods.
        status: A `Status` code.
    """

    @property
    def reason(self) -> str | None:
        """Why the statistic is NaN, or None. In a batch, the gravest reason."""
        code = int(np.max(np.asarray(cast(Any, self).status)))
        return Status(code).message if code else None


@public(JOINT_TEST)
def grs_test(
    returns: Data[Table],
    factors: Numbers,
    *,
    period_weights: Numbers | None = None,
    asset_weights: Numbers | None = None,
) -> AlphaTest[Table]:
    """Gibbons, Ross and Shanken's (1989) test, which is exact for normal, independent residuals.

    It uses the periods in which every asset is observed, and needs more of them than N + K.

    Args:
        returns: Excess returns, periods by assets.
        factors: Excess returns of the factors.
        period_weights: How often each period counts.
        asset_weights: Each asset's residual variance is divided by its weight. Zero leaves it out.

    Returns:
        An `AlphaTest` with the `statistic`, its `p_value` and the `alpha` tested.

    Source:
        Gibbons, Ross and Shanken (1989).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> noise = np.random.default_rng(0).normal(size=(120, 6))
        >>> test = jf.grs_test(noise[:, 1:] + 1, noise[:, 0])
        >>> test.df1, test.df2, bool(test.p_value < 0.001)
        (5, 114, True)
    """
    return as_public(inference.grs_test(returns, factors, period_weights, asset_weights))


@public(JOINT_TEST)
def gmm_test(
    returns: Data[Table],
    factors: Numbers,
    *,
    lags: int = 0,
    period_weights: Numbers | None = None,
    asset_weights: Numbers | None = None,
) -> AlphaTest[Table]:
    """MacKinlay and Richardson's (1991) Wald test, which allows heteroskedastic residuals.

    It has no small-sample correction, and rejects too often unless T is many times N.

    Args:
        returns: Excess returns, periods by assets. Only complete periods are used.
        factors: Excess returns of the factors.
        lags: Allow for serial correlation too, by Newey and West's weights.
        period_weights: How often each period counts.
        asset_weights: Each asset's residual variance is divided by its weight. Zero leaves it out.

    Returns:
        An `AlphaTest` with the `statistic`, its `p_value` and the `alpha` tested.

    Source:
        MacKinlay and Richardson (1991).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(120, 15))
        >>> jf.gmm_test(returns[:, 2:], returns[:, :2]).df1
        13
    """
    return as_public(inference.gmm_test(returns, factors, lags, period_weights, asset_weights))


class RiskPremia(Result, premia.RiskPremia[Kind]):
    """Risk premia and their errors. The intercept comes first, if there is one.

    Attributes:
        premia: The mean of the cross-sectional slopes.
        se: Fama and MacBeth's standard errors.
        se_shanken: Shanken's (1992) standard errors, which allow for the error in the betas.
        se_newey_west: Newey and West's standard errors, for serially correlated slopes.
        se_robust: Kan, Robotti and Shanken's (2013) standard errors, which allow for the error in
            the betas, and for a model that is wrong. They take no lags.
        t: `premia / se`.
        t_shanken: `premia / se_shanken`.
        t_newey_west: The estimate divided by `se_newey_west`.
        t_robust: `premia / se_robust`.
        equal_betas_p_value: The p-value of a test that a factor's betas are all equal, or with no
            intercept all zero. Unless it is small, the premium is not identified. It is zero for
            the intercept.
        slopes: Each period's slopes, or NaN where its assets cannot tell the factors apart.
        status: A `Status` code.
        r_squared: The share of the variance of the assets' mean returns that the betas explain.
    """


@public(FAMA_MACBETH)
def fama_macbeth(
    returns: Data[Table],
    factors: Numbers,
    *,
    intercept: bool = True,
    lags: int | None = None,
    min_periods: int | None = None,
    balanced: bool = False,
) -> RiskPremia[Table]:
    """Regress each period's returns on full-sample betas, and average the slopes.

    Args:
        returns: Excess returns, periods by assets, NaN for gaps.
        factors: The factors, which need not be returns.
        intercept: Include a constant in each cross-section.
        lags: The lags of Newey and West's errors. By default, as in `alphas`.
        min_periods: Assets with fewer observations are left out.
        balanced: Promise that JAX `returns` have no gaps. Other input is inspected.

    Returns:
        A `RiskPremia` with `premia`, their standard errors, each period's `slopes` and the
        cross-sectional `r_squared`.

    Source:
        Fama and MacBeth (1973), Shanken (1992), and Kan, Robotti and Shanken (2013).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> rng = np.random.default_rng(0)
        >>> factors = rng.normal(size=(120, 2))
        >>> returns = factors @ rng.normal(size=(2, 15)) + rng.normal(size=(120, 15))
        >>> jf.fama_macbeth(returns, factors).premia.shape
        (3,)
    """
    return as_public(premia.fama_macbeth(returns, factors, intercept, lags, min_periods, balanced))
