"""The public form of each kernel."""

from functools import partial

from jaxfactor.estimators import apc as _apc
from jaxfactor.estimators import apc_em as _apc_em
from jaxfactor.estimators import hfa as _hfa
from jaxfactor.estimators import hfa_x as _hfa_x
from jaxfactor.estimators import mlfa as _mlfa
from jaxfactor.estimators import pca as _pca
from jaxfactor.estimators import time_series
from jaxfactor.frames import counts, fits, pricing
from jaxfactor.frames.windows.out_of_sample import backtest as backtest
from jaxfactor.frames.windows.out_of_sample import cross_validate as cross_validate
from jaxfactor.frames.windows.rolling import rolling as rolling
from jaxfactor.frames.wrap import public, public_type
from jaxfactor.model import compare, factor_model
from jaxfactor.model.result import Result
from jaxfactor.pricing import discount, fit, inference, premia, proxies

FactorModel = public_type(factor_model.FactorModel, mimicking_weights=fits.review_mimicking_weights)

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

spanning_r2 = public(compare.spanning_r2)
generalized_correlations = public(compare.generalized_correlations)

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

for _kind in Result.__subclasses__():
    public_type(_kind)

ESTIMATORS = {own.__name__: own for own in (pca, rp_pca, apc, apc_x, apc_em, hfa, hfa_x, mlfa)}
