"""The public functions and result types, by topic."""

# ruff: noqa: F401
from jaxfactor.api.changing_risk import (
    Bias,
    ChangingBetas,
    Garch,
    RiskForecast,
    bias_statistic,
    ewma_variance,
    forecast_risk,
    garch,
    kalman_betas,
    rolling_betas,
)
from jaxfactor.api.comparing import Spanning, generalized_correlations, spanning_r2
from jaxfactor.api.counting import FactorCount, FactorCounts, compare_counts, count_factors
from jaxfactor.api.holding import holdout_volatility, risk_model
from jaxfactor.api.inference import (
    Alphas,
    AlphaTest,
    RiskPremia,
    alphas,
    fama_macbeth,
    gmm_test,
    grs_test,
)
from jaxfactor.api.instrumented import ipca
from jaxfactor.api.latent import apc, apc_em, apc_x, hfa, hfa_x, mlfa, pca, rp_pca
from jaxfactor.api.misspecified import HJDistance, ThreePass, hj_distance, three_pass
from jaxfactor.api.model import FactorModel
from jaxfactor.api.observed import (
    SortedFactor,
    cross_section_model,
    sorted_factor,
    time_series_model,
)
from jaxfactor.api.out_of_sample import Backtest, CrossValidation, backtest, cross_validate
from jaxfactor.api.portfolios import (
    Attribution,
    PortfolioRisk,
    Stress,
    portfolio_risk,
    return_attribution,
    stress_test,
)
from jaxfactor.api.pricing import (
    DiscountFactor,
    FactorStatistics,
    PricingFit,
    discount_factor,
    factor_statistics,
    pricing_fit,
    proxy_factors,
)
from jaxfactor.api.registry import ESTIMATORS
from jaxfactor.api.risk import (
    FactorCovariance,
    covariance,
    minimum_variance_weights,
    tangency_weights,
)
from jaxfactor.api.windows import rolling
