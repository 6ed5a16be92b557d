import numpy as np
import pytest

import jaxfactor as jf
from tests.data import close
from tests.support.risk import RETURNS, WEIGHTS, dense


@pytest.mark.parametrize("thresholded", [False, True])
def test_the_factored_covariance_equals_the_dense_one(model, thresholded):
    expected, risk = dense(model), jf.covariance(model)
    if thresholded:
        correlation, deviation = model.residuals(RETURNS).corr(), np.sqrt(model.residual_variance)
        kept = correlation.where(correlation.abs() >= 0.15, 0) - np.eye(15)
        expected += kept * np.outer(deviation, deviation)
        expected = 0.8 * expected + 0.2 * np.trace(expected) / 15 * np.eye(15)
        risk = jf.covariance(model, RETURNS, threshold=0.15, shrinkage=0.2)
    close(risk.dense(), expected)
    close(risk.multiply(WEIGHTS[::-1]), expected @ WEIGHTS)
    close(risk.solve(WEIGHTS), np.linalg.solve(expected, WEIGHTS))
    close(risk.log_determinant(), np.linalg.slogdet(expected)[1])
    root = risk.root(np.eye(15))
    close(root @ root.T, expected)
    close(risk.correlation(), expected / np.sqrt(np.outer(np.diag(expected), np.diag(expected))))


def test_residual_correlations_of_too_many_assets_are_refused():
    x = np.random.default_rng(0).normal(size=(6, 30_000))
    with pytest.raises(ValueError, match="Leave out the returns for the factor form"):
        jf.covariance(jf.apc(x, 1), x)
