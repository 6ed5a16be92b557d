import numpy as np
import pytest
from scipy.stats import multivariate_normal
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import jaxfactor as jf
from tests.data import close, labelled, simulated

RETURNS = labelled(simulated(90, 12, noise=0.5))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["LatentFactors", "FactorCovariance"])
def test_scikit_learns_own_checks(name):
    results = check_estimator(getattr(jf.sklearn, name)(), on_fail=None)
    assert len(results) > 30
    assert [(x["check_name"], x["exception"]) for x in results if x["status"] == "failed"] == []


@pytest.mark.slow
def test_a_search_over_a_pipeline_finds_the_second_factor():
    target = jf.pca(RETURNS, 2).factors["F2"]
    pipeline = make_pipeline(jf.sklearn.LatentFactors("pca", 1), Ridge())
    search = GridSearchCV(pipeline, {"latentfactors__k": [1, 2]}, cv=2).fit(RETURNS, target)
    assert search.best_params_ == {"latentfactors__k": 2}
    assert search.best_score_ > 0.95


def test_the_score_is_the_gaussian_likelihood_of_what_is_observed():
    fit = jf.sklearn.FactorCovariance().fit(RETURNS)
    assert fit.k_ == 2
    law = multivariate_normal(RETURNS.mean()[1:], fit.covariance_[1:, 1:])
    close(fit.score(RETURNS.assign(A0=np.nan)), law.logpdf(RETURNS.iloc[:, 1:]).mean())
    close(fit.precision_, np.linalg.inv(fit.covariance_))


def test_the_covariance_feeds_pyportfolioopt():
    optimiser = pytest.importorskip("pypfopt").EfficientFrontier
    fit = jf.sklearn.FactorCovariance(k=2).fit(RETURNS)
    weights = optimiser(None, fit.covariance_, weight_bounds=(-1, 1)).min_volatility()
    close(list(weights.values()), jf.minimum_variance_weights(fit.model_), 1e-4)
