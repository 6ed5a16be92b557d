import pickle

import jax
import numpy as np
import pytest
import scipy.linalg
import statsmodels.api as sm
from statsmodels.multivariate.cancorr import CanCorr

import jaxfactor as jf
from tests.data import close, labelled, simulated

FRAME = labelled(simulated())


@pytest.fixture(scope="module")
def model():
    return jf.apc(FRAME, 2)


def test_betas_are_those_of_ols_on_each_assets_own_periods():
    frame = labelled(simulated(gaps=True))
    model = jf.apc(frame, 2)
    ols = sm.OLS(frame["A3"], sm.add_constant(model.factors), missing="drop").fit()
    close([model.alpha["A3"], *model.loadings.loc["A3"]], ols.params)
    close([model.r_squared["A3"], model.residual_variance["A3"]], [ols.rsquared, ols.scale])
    close(model.residuals(frame)["A3"].dropna(), ols.resid)


def test_variance_explained_by_pca_is_the_eigenvalue_share():
    values = np.linalg.eigvalsh(FRAME.cov())[::-1]
    close(jf.pca(FRAME, 2).variance_explained(), values[:2] / values.sum())


def test_new_periods_are_aligned_by_label_and_may_have_gaps(model):
    new = labelled(simulated(seed=1), start="2010-01-31")
    close(model.transform(new.iloc[:, ::-1]), new @ model.factor_weights)
    exact = model.fitted().mask(np.random.default_rng(0).random(FRAME.shape) < 0.3)
    close(model.transform(exact), model.factors)


def test_predictions_align_factors_by_label_and_keep_a_gap_to_its_period(model):
    design = sm.add_constant(model.factors.to_numpy())
    coefficients = np.linalg.lstsq(design, FRAME)[0]
    new = labelled(simulated(5, 2), start="2010-01-31").set_axis(["F1", "F2"], axis=1)
    new.iloc[2, 0] = np.nan
    predicted = model.predict(new[["F2", "F1"]])
    close(predicted, coefficients[0] + new.to_numpy() @ coefficients[1:])
    assert predicted.index.equals(new.index)
    assert predicted.columns.equals(FRAME.columns)
    close(model.predict(new.to_numpy()), predicted)


def test_mimicking_portfolios_have_unit_exposure(model):
    close(model.mimicking_weights().T @ model.loadings, np.eye(2))
    with pytest.warns(jf.FactorWarning, match="nearly cancel"):
        jf.apc(FRAME.sub(0.999 * FRAME.mean(axis=1), axis=0), 2).mimicking_weights(sum_to_one=True)


@pytest.mark.parametrize("to", ["factors", "variance", "weights", "loadings"])
def test_rescaling_keeps_the_fit(model, to):
    scaled = model.rescale(to)
    columns = getattr(scaled, {"weights": "factor_weights"}.get(to, to), None)
    close(scaled.factor_covariance if columns is None else columns.T @ columns, np.eye(2))
    close(scaled.fitted(), model.fitted())
    close(FRAME @ scaled.factor_weights, scaled.factors)


def test_procrustes_matches_scipy(model):
    target = jf.pca(FRAME, 2).varimax().loadings
    rotation = scipy.linalg.orthogonal_procrustes(model.loadings, target)[0]
    close(model.procrustes(target).loadings, model.loadings @ rotation)


def test_comparisons_match_statsmodels():
    first, second = FRAME.iloc[:, :2], FRAME.iloc[:, 2:5]
    fits = [sm.OLS(first[name], sm.add_constant(second)).fit() for name in first]
    spanning = jf.spanning_r2(first, second)
    close(spanning.each, [fit.rsquared for fit in fits])
    close([spanning.mean, spanning.least], [spanning.each.mean(), spanning.each.min()])
    close(jf.spanning_r2(first, second, adjusted=True).each, [fit.rsquared_adj for fit in fits])
    close(jf.generalized_correlations(first, second), CanCorr(first, second).cancorr)


def test_text_pickling_and_pytree(model):
    assert repr(model) == "FactorModel('apc', periods=30, assets=256, k=2, status=OK)"
    assert f"{model.r_squared.mean():.3f}" in model.summary()
    close(pickle.loads(pickle.dumps(model)).factors, model.factors)
    doubled = jax.tree.map(lambda leaf: 2 * leaf, model)
    assert isinstance(doubled, jf.FactorModel)
    close(doubled.loadings, 2 * model.loadings)
