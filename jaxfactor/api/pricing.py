"""How well factors price assets, and the portfolios that do so."""

from __future__ import annotations

from jaxfactor.api.kinds import Data, Numbers, Table
from jaxfactor.api.model import FactorModel
from jaxfactor.api.result import Result
from jaxfactor.kernels.model.fields import Kind
from jaxfactor.kernels.model.options import Real
from jaxfactor.kernels.model.result import as_public
from jaxfactor.kernels.pricing import discount, proxies
from jaxfactor.kernels.pricing import fit as in_sample
from jaxfactor.kernels.pricing.discount import Method
from jaxfactor.wrappers.calls.public import public
from jaxfactor.wrappers.checks.pricing import (
    FACTORS_ALONE,
    REGRESSION,
)


class PricingFit(Result, in_sample.PricingFit[Kind]):
    """How well some factors price the assets, by Lettau and Pelger's three criteria.

    Attributes:
        sharpe: The largest Sharpe ratio of a mix of the factors, per period.
        rms_alpha: The root mean square of the pricing errors.
        unexplained: Summed residual variances over summed return variances.
        alpha: Each asset's pricing error.
        status: A `Status` code.
    """


@public(REGRESSION)
def pricing_fit(
    returns: Data[Table],
    factors: Numbers,
    *,
    period_weights: Numbers | None = None,
    asset_weights: Numbers | None = None,
) -> PricingFit[Table]:
    """The Sharpe ratio of some factors, and the alphas and residual variance that they leave.

    For a subset of a model's factors, pass those columns.

    Args:
        returns: Excess returns, periods by assets, NaN for gaps.
        factors: Excess returns of the factors. A period with a gap is left out.
        period_weights: How much each period counts.
        asset_weights: How much each asset counts in `rms_alpha` and `unexplained`.

    Returns:
        A `PricingFit` with `sharpe`, `rms_alpha`, `unexplained` and `alpha`.

    Source:
        Lettau and Pelger (2020).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> factors = np.array([1.0, 3.0, 1.0, 3.0, 2.0])
        >>> fit = jf.pricing_fit(np.outer(factors, [1, 2]) + 0.5, factors)
        >>> print(f"{fit.sharpe:.2f} {fit.rms_alpha:.2f}")
        2.00 0.50
    """
    return as_public(in_sample.pricing_fit(returns, factors, period_weights, asset_weights))


class FactorStatistics(Result, in_sample.FactorStatistics[Kind]):
    """Each factor's mean, variance and Sharpe ratio, as in Lettau and Pelger's Table 3.

    Attributes:
        mean: Each factor's mean.
        variance: Each factor's variance.
        t_statistic: The t-statistic of each factor's mean.
        sharpe: The Sharpe ratio of the part that the factors before it do not explain.
        cumulative_sharpe: The largest Sharpe ratio of a mix of the factor and those before it.
        mean_rank: The rank of each factor's mean, from 1 for the highest.
        status: A `Status` code.
    """


@public(FACTORS_ALONE)
def factor_statistics(
    factors: Data[Table], *, period_weights: Numbers | None = None
) -> FactorStatistics[Table]:
    """Each factor's mean, variance and incremental Sharpe ratio, per period.

    Args:
        factors: Excess returns, periods by factors.
        period_weights: How much each period counts. Zero leaves it out.

    Returns:
        A `FactorStatistics` with each factor's `mean`, `variance` and `sharpe`.

    Source:
        Lettau and Pelger (2020).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> jf.factor_statistics(np.array([1.0, 3.0, 1.0, 3.0, 2.0])).sharpe.round(6)
        array([2.])
    """
    return as_public(in_sample.factor_statistics(factors, period_weights))


class DiscountFactor(Result, discount.DiscountFactor[Kind]):
    """A portfolio of factors, and the discount factor `1 - weights @ (factors - mean)`.

    Attributes:
        weights: The portfolio's weights on the factors.
        selected: The factors that are held.
        asset_weights: The portfolio's weights on the assets, if a model was given.
        returns: The portfolio's returns.
        values: The discount factor in each period.
        sharpe: The portfolio's Sharpe ratio, per period.
        l1: The sparsity penalty used.
        l2: The shrinkage penalty used.
        status: A `Status` code.
    """


@public(FACTORS_ALONE)
def discount_factor(
    factors: Data[Table] | FactorModel[Table],
    method: Method = "tangency",
    *,
    select: int | None = None,
    l1: Real | None = None,
    l2: Real | None = None,
    sharpe_prior: Real | None = None,
    periods_per_year: Real = 12,
    shrinkage: Real = 0.0,
    period_weights: Numbers | None = None,
) -> DiscountFactor[Table]:
    """The mean-variance portfolio of some factors, plain or robust, and its discount factor.

    The penalties depend on the factors' scale, and are meant for those of `pca` and `rp_pca`.

    Args:
        factors: Excess returns of factors, or a model, which also gives the weights in assets.
        method: "tangency" is equation 6. "kns" is Kozak, Nagel and Santosh's elastic net (equation
            12, and so 13 for uncorrelated factors). "smv" holds the factors that "kns" selects, at
            their tangency weights (equation 14).
        select: Hold this many factors, at the least `l1` that does so.
        l1: The sparsity penalty.
        l2: The shrinkage penalty.
        sharpe_prior: An annual Sharpe ratio, that sets `l2` to `periods_per_year *
            trace(covariance) / (T * sharpe_prior**2)`.
        periods_per_year: The periods in a year, which put `sharpe_prior` on the data's scale.
        shrinkage: How far, from 0 to 1, the covariance moves toward a multiple of the identity.
        period_weights: How much each period counts.

    Returns:
        A `DiscountFactor` with `weights`, `returns`, `values` and `sharpe`.

    Source:
        Lettau and Pelger (2020), and Kozak, Nagel and Santosh (2020).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> factors = np.random.default_rng(0).normal([0.1, 1.0, 0.5], 1, size=(600, 3))
        >>> jf.discount_factor(factors, "kns", select=2).selected
        array([False,  True,  True])
    """
    return as_public(
        discount.discount_factor(
            factors,
            method,
            select,
            l1,
            l2,
            sharpe_prior,
            periods_per_year,
            shrinkage,
            period_weights,
        )
    )


@public()
def proxy_factors(
    model: FactorModel[Table], returns: Numbers, largest: int = 10, *, equal_first: bool = True
) -> FactorModel[Table]:
    """The model whose factors keep only the largest weights of a model's portfolios.

    Args:
        model: A fitted model.
        returns: The returns that it was fitted to. A gap takes the model's fitted value.
        largest: How many weights to keep in each factor, by absolute size.
        equal_first: Make the first factor the equal-weighted portfolio, as the paper does.

    Returns:
        A `FactorModel` with sparse `factor_weights`, and the `factors` that they give.

    Source:
        Lettau and Pelger (2020).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(120, 15))
        >>> (jf.proxy_factors(jf.pca(returns, 2), returns, 4).factor_weights != 0).sum(axis=0)
        array([15,  4])
    """
    return as_public(proxies.proxy_factors(model, returns, largest, equal_first))
