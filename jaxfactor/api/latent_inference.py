"""How precisely a latent model is known, and whether observed factors are among its own."""

from __future__ import annotations

import pandas as pd

from jaxfactor.api.kinds import Numbers
from jaxfactor.api.model import FactorModel
from jaxfactor.api.result import Result
from jaxfactor.api.tabulating import by_asset
from jaxfactor.kernels.model.fields import Kind
from jaxfactor.kernels.model.result import as_public
from jaxfactor.kernels.pricing import exact_factors, latent_errors
from jaxfactor.wrappers.calls.public import public
from jaxfactor.wrappers.checks.latent_inference import SPANNING_TEST, STANDARD_ERRORS


class StandardErrors(Result, latent_errors.StandardErrors[Kind]):
    """The standard errors of a latent model. What the model left out is NaN.

    Attributes:
        factors: The error of each period's factors, about a rotation of the true ones.
        loadings: The error of each asset's loadings, about the matching rotation.
        common: The error of `factors @ loadings.T` in every cell, gaps included. It is the same in
            any rotation.
        status: The model's `Status` code, `NOT_ITS_SAMPLE` if it was not fitted to these returns
            and weights, or `DOMINANT_ASSET` or `DOMINANT_PERIOD` if the fit rests on one of those.
    """

    def to_frame(self) -> pd.DataFrame:
        """A row for each asset, with the errors of its loadings."""
        return by_asset(self)


@public(STANDARD_ERRORS)
def standard_errors(
    model: FactorModel[Kind],
    returns: Numbers,
    *,
    lags: int | None = None,
    period_weights: Numbers | None = None,
) -> StandardErrors[Kind]:
    """Standard errors of a latent model's factors, loadings and common component.

    A period's factors have the errors of its regression on the loadings, with the weights that the
    estimator gave the assets. An asset's loadings have those of its regression on the factors. They
    need many assets and periods, strong factors, and residuals that are unrelated across assets.
    The noise's variance may differ in every cell. Corrections for the sample's size are included.

    Args:
        model: A fit of `pca`, `rp_pca`, `apc`, `apc_x`, `apc_em`, `hfa`, `hfa_x` or `mlfa`, in any
            rotation or scaling.
        returns: The returns that it was fitted to, NaN for gaps.
        lags: The lags of Newey and West's errors of the loadings. By default, as in `alphas`.
        period_weights: Those that it was fitted with, if any. Leaving them out is an error.

    Returns:
        A `StandardErrors` with `factors`, `loadings` and `common`.

    Source:
        Bai (2003). For `rp_pca`, Proposition 1 of Lettau and Pelger (2020).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> rng = np.random.default_rng(0)
        >>> returns = rng.normal(size=(200, 1)) + rng.normal(size=(200, 200))
        >>> errors = jf.standard_errors(jf.pca(returns, 1), returns)
        >>> round(float(errors.common.mean()), 1)
        0.1
    """
    return as_public(latent_errors.standard_errors(model, returns, lags, period_weights))


class SpanningTest(Result, exact_factors.SpanningTest[Kind]):
    """For each observed factor, the test that it is a constant plus a mix of the latent ones.

    A period's t-ratio is the factor's distance from that mix, over the mix's standard error.

    Attributes:
        statistic: The mean squared t-ratio, corrected for the sample's size. It is near one for a
            factor in the span.
        p_value: The chance of so large a statistic for a factor in the span.
        share_outside: The share of t-ratios beyond 1.96, which is Bai and Ng's A. It is near 5% for
            a factor in the span.
        largest_t: The largest absolute t-ratio, which is their M.
        r_squared: The share of the factor's variance that the latent ones explain.
        noise_to_signal: The variance that they leave, over the variance that they explain.
        periods: The number of periods that the factor shares with the model, less any in which
            all assets have one value.
        status: The model's `Status` code, `NOT_ITS_SAMPLE` if it was not fitted to these returns
            and weights, or `DOMINANT_ASSET` or `DOMINANT_PERIOD` if the fit rests on one of those.
    """


@public(SPANNING_TEST, observed="T J")
def spanning_test(
    observed: Numbers,
    model: FactorModel[Kind],
    returns: Numbers,
    *,
    period_weights: Numbers | None = None,
) -> SpanningTest[Kind]:
    """Test that each observed factor lies in the span of a model's latent factors.

    Such a factor differs from a mix of the estimated ones only by their `standard_errors`. The null
    is exact, so a good proxy with a little noise of its own is rejected: read `r_squared` too. The
    test needs what `standard_errors` needs, and residuals that do not depend on their past. Even a
    slight correlation of the residuals across assets can make it reject a true factor.

    Args:
        observed: Periods by factors, which need not be returns. Each may have its own gaps.
        model: A latent model, as for `standard_errors`.
        returns: The returns that it was fitted to, NaN for gaps.
        period_weights: Those that it was fitted with, if any. The test counts all its periods.

    Returns:
        A `SpanningTest` with a `p_value` and an `r_squared` for each observed factor.

    Source:
        Bai and Ng (2006). The p-value pools their t-ratios in a chi-squared statistic.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> rng = np.random.default_rng(0)
        >>> observed = rng.normal(size=(200, 2))
        >>> returns = observed[:, :1] + rng.normal(size=(200, 200))
        >>> jf.spanning_test(observed, jf.pca(returns, 1), returns).p_value < 0.01
        array([False,  True])
    """
    return as_public(exact_factors.spanning_test(observed, model, returns, period_weights))
