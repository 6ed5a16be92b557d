"""A portfolio's risk and return, split among factors and assets."""

from __future__ import annotations

from jaxfactor.api.kinds import Holdings, Numbers, Table
from jaxfactor.api.model import FactorModel
from jaxfactor.api.result import Result
from jaxfactor.api.risk import FactorCovariance
from jaxfactor.kernels.model.fields import Kind
from jaxfactor.kernels.model.options import Real
from jaxfactor.kernels.model.result import as_public
from jaxfactor.kernels.risk import portfolio
from jaxfactor.wrappers.calls.public import public
from jaxfactor.wrappers.checks.holdings import ATTRIBUTION, HOLDINGS, PORTFOLIO_RISK


class PortfolioRisk(Result, portfolio.PortfolioRisk[Kind]):
    """One period's risk. With changing weights, each field has a date axis.

    Value at risk and expected shortfall are losses. Each of them, and the volatility, is the sum
    of its parts `_by_asset`, and also that of its parts `_by_factor` and its `_specific` part.

    Attributes:
        alpha: The weighted sum of the assets' alphas.
        expected_return: `alpha` plus the betas times the factors' means.
        systematic_variance: The variance that comes from the factors.
        specific_variance: The variance that comes from the residuals.
        volatility: The root of the two variances' sum.
        value_at_risk: The loss that is exceeded with a chance of `1 - level`.
        expected_shortfall: The mean loss beyond the value at risk.
        betas: The portfolio's exposure to each factor.
        volatility_by_factor: Each factor's part of the volatility.
        value_at_risk_by_factor: Each factor's part of the value at risk.
        expected_shortfall_by_factor: Each factor's part of the expected shortfall.
        volatility_specific: The residuals' part of the volatility.
        value_at_risk_specific: The residuals' part of the value at risk.
        expected_shortfall_specific: The residuals' part of the expected shortfall.
        volatility_by_asset: Each asset's part of the volatility.
        value_at_risk_by_asset: Each asset's part of the value at risk.
        expected_shortfall_by_asset: Each asset's part of the expected shortfall.
    """


@public(PORTFOLIO_RISK, weights="*new N", benchmark="*new N", history="past N", factors="past K")
def portfolio_risk(
    model: FactorModel[Table],
    weights: Holdings,
    *,
    benchmark: Holdings | None = None,
    level: Real = 0.95,
    covariance: FactorCovariance | None = None,
    history: Numbers | None = None,
    factors: Numbers | None = None,
    half_life: Real | None = None,
) -> PortfolioRisk[Table]:
    """A portfolio's alpha, betas and risk, and Euler's contributions to that risk.

    Without a `history`, the tails assume normal returns, and real ones exceed them too often.

    Args:
        model: Any fitted model. If its exposures change, the latest are used.
        weights: Holdings by asset, or dates by assets. An asset that is not listed is not held.
        benchmark: Weights to subtract, so that the volatility is a tracking error.
        level: The confidence of the value at risk and the expected shortfall.
        covariance: A covariance to use in place of the model's, such as a shrunk one.
        history: Returns up to today. The value at risk and the expected shortfall then come from
            the portfolio's own past returns, rescaled to today's volatility. The model fills gaps.
        factors: The returns of observed factors over the history. By default the model's own, and
            in other periods their mean given the assets' returns.
        half_life: That of the volatility by which the history is rescaled. By default a 22nd of
            the history, from 4 to 11.5 periods.

    Returns:
        A `PortfolioRisk` with `betas`, `volatility`, `value_at_risk`, `expected_shortfall` and
        their parts.

    Source:
        Zivot (2011), and Barone-Adesi, Giannopoulos and Vosper (1999).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> model = jf.pca(np.random.default_rng(0).normal(size=(120, 15)), 2)
        >>> risk = jf.portfolio_risk(model, np.full(15, 1 / 15))
        >>> np.allclose(risk.volatility_by_asset.sum(), risk.volatility)
        True
    """
    return as_public(
        portfolio.portfolio_risk(
            model, weights, benchmark, level, covariance, history, factors, half_life
        )
    )


class Attribution(Result, portfolio.Attribution[Kind]):
    """Each period's return: `total = alpha + specific + by_factor.sum(axis=1)`.

    Attributes:
        total: The portfolio's return.
        alpha: The part that comes from the assets' alphas.
        specific: The part that comes from their residuals.
        by_factor: The part that comes from each factor.
    """


@public(ATTRIBUTION)
def return_attribution(
    model: FactorModel[Table],
    weights: Holdings,
    returns: Numbers,
    *,
    benchmark: Holdings | None = None,
) -> Attribution[Table]:
    """Split a portfolio's realised returns over the model's sample.

    Args:
        model: Any fitted model. If its exposures change, each period has its own.
        weights: Holdings by asset, or dates by assets. A date's weights earn that date's returns.
        returns: The returns that the model was fitted to. A gap in a held asset makes its period
            NaN.
        benchmark: Weights to subtract.

    Returns:
        An `Attribution` with `total`, `alpha`, `specific` and `by_factor`.

    Source:
        Zivot (2011).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(120, 15))
        >>> jf.return_attribution(jf.pca(returns, 2), np.ones(15), returns).by_factor.shape
        (120, 2)
    """
    return as_public(portfolio.return_attribution(model, weights, returns, benchmark))


class Stress(Result, portfolio.Stress[Kind]):
    """A scenario's factor returns, and the returns that they imply, with no alpha or residual.

    Attributes:
        factors: The shocks, and the conditional means of the other factors.
        by_factor: Each factor's part of the portfolio's return, if weights were given.
        asset_returns: Each asset's return in the scenario.
        portfolio_return: The portfolio's return in the scenario, if weights were given.
    """


@public(HOLDINGS, shocks="K", weights="*new N", benchmark="*new N")
def stress_test(
    model: FactorModel[Table],
    shocks: Holdings,
    weights: Holdings | None = None,
    *,
    benchmark: Holdings | None = None,
) -> Stress[Table]:
    """The returns that some factor returns imply. The other factors move by their conditional mean.

    Args:
        model: Any fitted model.
        shocks: The factor returns, such as `{"F1": -10}`. In an array, NaN is a factor left free.
        weights: A portfolio, as in `portfolio_risk`.
        benchmark: Weights to subtract.

    Returns:
        A `Stress` with `factors`, `asset_returns` and, given weights, `portfolio_return`.

    Source:
        Kupiec (1998).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(120, 15))
        >>> jf.stress_test(jf.pca(returns, 2), np.array([-3, np.nan])).asset_returns.shape
        (15,)
    """
    return as_public(portfolio.stress_test(model, shocks, weights, benchmark))
