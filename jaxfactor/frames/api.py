"""The public form of each kernel."""

from functools import partial

from jaxfactor.estimators import apc as _apc
from jaxfactor.estimators import apc_em as _apc_em
from jaxfactor.estimators import hfa as _hfa
from jaxfactor.estimators import hfa_x as _hfa_x
from jaxfactor.estimators import mlfa as _mlfa
from jaxfactor.estimators import pca as _pca
from jaxfactor.frames import fits
from jaxfactor.frames.wrap import public, public_type
from jaxfactor.model import compare, factor_model

FactorModel = public_type(factor_model.FactorModel, mimicking_weights=fits.review_mimicking_weights)

_estimator = partial(public, prepare=fits.inspect_panel, review=fits.review_fit)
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

ESTIMATORS = {own.__name__: own for own in (pca, rp_pca, apc, apc_x, apc_em, hfa, hfa_x, mlfa)}
