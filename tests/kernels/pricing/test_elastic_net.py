import numpy as np
import pytest
from sklearn.linear_model import Lasso

import jaxfactor as jf
from tests.data import close, simulated


@pytest.mark.parametrize("seed", range(6))
def test_the_elastic_net_matches_scikit_learn_on_correlated_factors(seed):
    factors = simulated(120, 12, noise=0.7, seed=seed)
    root = np.linalg.cholesky(np.cov(factors.T) + 0.05 * np.eye(12))
    lasso = Lasso(0.01 / 12, fit_intercept=False, tol=1e-13, max_iter=100_000)
    expected = lasso.fit(root.T, np.linalg.solve(root, factors.mean(axis=0))).coef_
    close(jf.discount_factor(factors, "kns", l1=0.01, l2=0.05).weights, expected, 1e-7)
