"""The public form of each kernel."""

from functools import partial
from typing import Any

from jaxfactor.api.out_of_sample import backtest as backtest
from jaxfactor.api.out_of_sample import cross_validate as cross_validate
from jaxfactor.api.rolling import rolling as rolling
from jaxfactor.api.wrapping import public, public_type
from jaxfactor.estimators import apc as _apc
from jaxfactor.estimators import apc_em as _apc_em
from jaxfactor.estimators import characteristics, fundamental, time_series
from jaxfactor.estimators import hfa as _hfa
from jaxfactor.estimators import hfa_x as _hfa_x
from jaxfactor.estimators import mlfa as _mlfa
from jaxfactor.estimators import pca as _pca
from jaxfactor.frames import counts, cross_sections, exposures, fits, holdings, pricing
from jaxfactor.model import factor_model, spanning
from jaxfactor.pricing import discount, fit, inference, premia, proxies
from jaxfactor.risk import allocation, betas, forecast, portfolio, variances
from jaxfactor.risk import covariance as _covariance

FactorModel = public_type(
    factor_model.FactorModel, mimicking_weights={"review": fits.review_mimicking_weights}
)

_estimator = partial(
    public, convert=counts.resolve_k, prepare=fits.inspect_panel, review=fits.review_fit
)
pca = _estimator(_pca.pca)
rp_pca = _estimator(_pca.rp_pca)
apc = _estimator(_apc.apc)
apc_x = _estimator(_apc.apc_x)
apc_em = _estimator(_apc_em.apc_em)
hfa = _estimator(_hfa.hfa)
hfa_x = _estimator(_hfa_x.hfa_x)
mlfa = _estimator(_mlfa.mlfa)

spanning_r2 = public(spanning.spanning_r2)
generalized_correlations = public(spanning.generalized_correlations)

_regression = partial(public, prepare=pricing.inspect_regression, review=pricing.review_regression)
_test = partial(public, prepare=pricing.inspect_sample, review=pricing.review_test)
_of_factors = partial(public, prepare=fits.check_weights, review=pricing.require_result)
time_series_model = _regression(time_series.time_series_model)
pricing_fit = _regression(fit.pricing_fit)
alphas = _regression(inference.alphas)
fama_macbeth = _regression(premia.fama_macbeth)
grs_test = _test(inference.grs_test)
gmm_test = _test(inference.gmm_test)
factor_statistics = _of_factors(fit.factor_statistics)
discount_factor = _of_factors(discount.discount_factor)
proxy_factors = public(proxies.proxy_factors)

count_factors, compare_counts = counts.count_factors, counts.compare_counts

cross_section_model = public(
    fundamental.cross_section_model,
    convert=exposures.convert_exposures,
    prepare=cross_sections.inspect_exposures,
    review=cross_sections.review_cross_sections,
)
sorted_factor = public(
    characteristics.sorted_factor, convert=exposures.wide_tables, review=cross_sections.review_sort
)

_HOLDINGS: dict[str, Any] = {
    "convert": holdings.convert_holdings,
    "prepare": holdings.inspect_holdings,
}
_of_factors_in_time = partial(public, prepare=pricing.inspect_regression)
covariance = public(_covariance.covariance)
portfolio_risk = public(portfolio.portfolio_risk, **_HOLDINGS)
return_attribution = public(
    portfolio.return_attribution, review=holdings.review_attribution, **_HOLDINGS
)
stress_test = public(portfolio.stress_test, **_HOLDINGS)
minimum_variance_weights = public(
    allocation.minimum_variance_weights, review=holdings.review_allocation
)
tangency_weights = public(allocation.tangency_weights, review=holdings.review_allocation)
rolling_betas = _of_factors_in_time(betas.rolling_betas)
kalman_betas = _of_factors_in_time(betas.kalman_betas)
forecast_risk = _of_factors_in_time(forecast.forecast_risk)
ewma_variance = public(variances.ewma_variance)
garch = public(variances.garch, review=holdings.review_garch)
bias_statistic = public(forecast.bias_statistic)
public_type(
    forecast.RiskForecast,
    volatility=_HOLDINGS,
    at={"convert": holdings.convert_period, "prepare": holdings.find_period},
)

ESTIMATORS = {own.__name__: own for own in (pca, rp_pca, apc, apc_x, apc_em, hfa, hfa_x, mlfa)}
