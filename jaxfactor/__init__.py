"""Factor models for asset returns, in pure JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxfactor import plots, simulate, studies
    from jaxfactor.api.out_of_sample import backtest, cross_validate
    from jaxfactor.api.rolling import rolling
    from jaxfactor.estimators.apc import apc, apc_x
    from jaxfactor.estimators.apc_em import apc_em
    from jaxfactor.estimators.characteristics import sorted_factor
    from jaxfactor.estimators.fundamental import cross_section_model
    from jaxfactor.estimators.hfa import hfa
    from jaxfactor.estimators.hfa_x import hfa_x
    from jaxfactor.estimators.mlfa import mlfa
    from jaxfactor.estimators.pca import pca, rp_pca
    from jaxfactor.estimators.time_series import time_series_model
    from jaxfactor.frames.messages import FactorWarning
    from jaxfactor.io.macro import read_fred_md
    from jaxfactor.io.read import read_by_asset, read_panel
    from jaxfactor.model.factor_model import FactorModel
    from jaxfactor.model.spanning import generalized_correlations, spanning_r2
    from jaxfactor.model.status import Status
    from jaxfactor.pricing.discount import discount_factor
    from jaxfactor.pricing.fit import factor_statistics, pricing_fit
    from jaxfactor.pricing.inference import alphas, gmm_test, grs_test
    from jaxfactor.pricing.premia import fama_macbeth
    from jaxfactor.pricing.proxies import proxy_factors
    from jaxfactor.risk.allocation import minimum_variance_weights, tangency_weights
    from jaxfactor.risk.betas import kalman_betas, rolling_betas
    from jaxfactor.risk.covariance import covariance
    from jaxfactor.risk.forecast import bias_statistic, forecast_risk
    from jaxfactor.risk.portfolio import portfolio_risk, return_attribution, stress_test
    from jaxfactor.risk.variances import ewma_variance, garch
    from jaxfactor.runner.run import monte_carlo
    from jaxfactor.selection.count import compare_counts, count_factors
    from jaxfactor.studies.validation import split_half
    from jaxfactor.tuning.influence import influence, jackknife_errors
    from jaxfactor.tuning.objectives import backtest_objective, tune_backtest
    from jaxfactor.tuning.optimise import tune

__version__ = "0.1.0"

__all__ = [
    "FactorModel",
    "FactorWarning",
    "Status",
    "alphas",
    "apc",
    "apc_em",
    "apc_x",
    "backtest",
    "backtest_objective",
    "bias_statistic",
    "compare_counts",
    "count_factors",
    "covariance",
    "cross_section_model",
    "cross_validate",
    "discount_factor",
    "ewma_variance",
    "factor_statistics",
    "fama_macbeth",
    "forecast_risk",
    "garch",
    "generalized_correlations",
    "gmm_test",
    "grs_test",
    "hfa",
    "hfa_x",
    "influence",
    "jackknife_errors",
    "kalman_betas",
    "minimum_variance_weights",
    "mlfa",
    "monte_carlo",
    "pca",
    "plots",
    "portfolio_risk",
    "pricing_fit",
    "proxy_factors",
    "read_by_asset",
    "read_fred_md",
    "read_panel",
    "return_attribution",
    "rolling",
    "rolling_betas",
    "rp_pca",
    "simulate",
    "sorted_factor",
    "spanning_r2",
    "split_half",
    "stress_test",
    "studies",
    "tangency_weights",
    "time_series_model",
    "tune",
    "tune_backtest",
]

# Names load on first use, so that the command line's help does not wait for JAX.
_HOMES = {
    "read_by_asset": "io.read",
    "jackknife_errors": "tuning.influence",
    "influence": "tuning.influence",
    "tune_backtest": "tuning.objectives",
    "backtest_objective": "tuning.objectives",
    "tune": "tuning.optimise",
    "read_fred_md": "io.macro",
    "FactorWarning": "frames.messages",
    "Status": "model.status",
    "monte_carlo": "runner.run",
    "read_panel": "io.read",
    "split_half": "studies.validation",
}
_PACKAGES = {"plots", "simulate", "studies"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'jaxfactor' has no attribute {name!r}")
        if name in _PACKAGES:
            return import_module(f"jaxfactor.{name}")
        value = getattr(import_module(f"jaxfactor.{_HOMES.get(name, 'frames.api')}"), name)
        globals()[name] = value
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
