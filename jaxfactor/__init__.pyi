from . import plots, simulate, solvers, studies
from .api.backtesting import Backtest, PortfolioBacktest, backtest
from .api.changing_risk import (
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
from .api.comparing import Spanning, generalized_correlations, spanning_r2
from .api.counting import FactorCount, FactorCounts, compare_counts, count_factors
from .api.cross_validation import CrossValidation, cross_validate
from .api.hardware import enable_cache, execution
from .api.holding import holdout_volatility, risk_model
from .api.inference import Alphas, AlphaTest, RiskPremia, alphas, fama_macbeth, gmm_test, grs_test
from .api.instrumented import ipca
from .api.latent import apc, apc_em, apc_x, hfa, hfa_x, mlfa, pca, rp_pca
from .api.latent_inference import SpanningTest, StandardErrors, spanning_test, standard_errors
from .api.misspecified import HJDistance, JTest, ThreePass, hj_distance, j_test, three_pass
from .api.model import FactorModel
from .api.observed import SortedFactor, cross_section_model, sorted_factor, time_series_model
from .api.optimal import optimal_weights
from .api.own_estimators import estimator, factor_model
from .api.portfolios import (
    Attribution,
    PortfolioRisk,
    Stress,
    portfolio_risk,
    return_attribution,
    stress_test,
)
from .api.pricing import (
    DiscountFactor,
    FactorStatistics,
    PricingFit,
    discount_factor,
    factor_statistics,
    pricing_fit,
    proxy_factors,
)
from .api.risk import FactorCovariance, covariance, minimum_variance_weights, tangency_weights
from .api.windows import rolling
from .experiments.bootstrap import Bootstrap, bootstrap
from .experiments.grid_moments import GridMoments
from .experiments.ipca_test import IpcaTest, ipca_test
from .experiments.run import monte_carlo
from .experiments.tally import Moments
from .io.load import load
from .io.macro import read_fred_md
from .io.read import read_by_asset, read_panel
from .kernels.model.status import Status
from .studies.validation import split_half
from .tables.messages import FactorWarning
from .tuning.influence import Influence, influence, jackknife_errors
from .tuning.objectives import TunedBacktest, backtest_objective, tune_backtest
from .tuning.optimise import Stop, Tuned, tune

__version__: str

__all__ = [
    "AlphaTest",
    "Alphas",
    "Attribution",
    "Backtest",
    "Bias",
    "Bootstrap",
    "ChangingBetas",
    "CrossValidation",
    "DiscountFactor",
    "FactorCount",
    "FactorCounts",
    "FactorCovariance",
    "FactorModel",
    "FactorStatistics",
    "FactorWarning",
    "Garch",
    "GridMoments",
    "HJDistance",
    "Influence",
    "IpcaTest",
    "JTest",
    "Moments",
    "PortfolioBacktest",
    "PortfolioRisk",
    "PricingFit",
    "RiskForecast",
    "RiskPremia",
    "SortedFactor",
    "Spanning",
    "SpanningTest",
    "StandardErrors",
    "Status",
    "Stop",
    "Stress",
    "ThreePass",
    "Tuned",
    "TunedBacktest",
    "alphas",
    "apc",
    "apc_em",
    "apc_x",
    "backtest",
    "backtest_objective",
    "bias_statistic",
    "bootstrap",
    "compare_counts",
    "count_factors",
    "covariance",
    "cross_section_model",
    "cross_validate",
    "discount_factor",
    "enable_cache",
    "estimator",
    "ewma_variance",
    "execution",
    "factor_model",
    "factor_statistics",
    "fama_macbeth",
    "forecast_risk",
    "garch",
    "generalized_correlations",
    "gmm_test",
    "grs_test",
    "hfa",
    "hfa_x",
    "hj_distance",
    "holdout_volatility",
    "influence",
    "ipca",
    "ipca_test",
    "j_test",
    "jackknife_errors",
    "kalman_betas",
    "load",
    "minimum_variance_weights",
    "mlfa",
    "monte_carlo",
    "optimal_weights",
    "pca",
    "plots",
    "portfolio_risk",
    "pricing_fit",
    "proxy_factors",
    "read_by_asset",
    "read_fred_md",
    "read_panel",
    "return_attribution",
    "risk_model",
    "rolling",
    "rolling_betas",
    "rp_pca",
    "simulate",
    "solvers",
    "sorted_factor",
    "spanning_r2",
    "spanning_test",
    "split_half",
    "standard_errors",
    "stress_test",
    "studies",
    "tangency_weights",
    "three_pass",
    "time_series_model",
    "tune",
    "tune_backtest",
]
