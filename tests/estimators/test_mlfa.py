import numpy as np
import pytest
from scipy.stats import multivariate_normal

import jaxfactor as jf
from tests import transcriptions as plain
from tests.data import berndt, close, reference, simulated, slow_but_for


@pytest.mark.real_data
@pytest.mark.parametrize("case", slow_but_for([0], [0, 1]))
def test_mlfa_matches_r(case):
    expected, x = reference()["factor_analysis"][case], berndt()
    model = jf.mlfa(x, expected["k"])
    close(1 - model.communalities, list(expected["uniqueness"].values()), 1e-5)
    rotated = jf.mlfa(x / x.std(ddof=0), expected["k"]).varimax()
    close(rotated.loadings, expected["varimax_loadings_correlation_scale"], 5e-3)
    bartlett = (rotated.factors - rotated.factor_mean)[:3] * np.sqrt(119 / 120)
    close(bartlett, expected["bartlett_scores_first_3_months"], 5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(30, 256, False), (30, 256, True), (8, 1024, False)])
def test_log_likelihood_is_that_of_the_observed_returns(shape):
    x = simulated(*shape)
    model = jf.mlfa(x, 2)
    covariance = model.loadings @ model.loadings.T + np.diag(model.residual_variance)
    mean = plain.mlfa(x, 2)[0]
    expected = sum(
        multivariate_normal.logpdf(row[seen], mean[seen], covariance[np.ix_(seen, seen)])
        for row, seen in zip(x, ~np.isnan(x), strict=True)
    )
    close(model.log_likelihood, expected)
