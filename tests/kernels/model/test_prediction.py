import numpy as np
import pytest
import statsmodels.api as sm

import jaxfactor as jf
from tests.data import close, labelled, simulated
from tests.support.models import FRAME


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
