import numpy as np
import pytest

import jaxfactor as jf
from tests import transcriptions as plain
from tests.data import berndt, close, deciles, real, reference, simulated


def test_pca_matches_r():
    expected, model = reference()["pca"], jf.pca(berndt(), 3)
    close(np.diag(model.factor_covariance), expected["eigenvalues_divisor_T_minus_1"][:3])
    weights = jf.pca(berndt(), 1).mimicking_weights(sum_to_one=True)
    close(weights["F1"], list(expected["first_mimicking_portfolio"].values()))


def test_factors_match_those_published():
    published = real("anomalies/published_factors.csv")
    ours = np.hstack([jf.rp_pca(deciles(), 5).factors, jf.pca(deciles(), 5).factors])
    correlations = np.abs(np.diag(np.corrcoef(ours.T, published.T), 10)).round(3)
    assert (correlations >= [0.997] * 9 + [0.982]).all()


@pytest.mark.parametrize("gamma", [-1, 10])
def test_rp_pca_on_correlations(gamma):
    x = simulated()
    factors = jf.rp_pca(x, 2, gamma=gamma, standardize=True).factors
    assert plain.distance(factors, plain.rp_pca(x, 2, gamma, standardize=True)) < 1e-8


def test_standardised_components_explain_their_eigenvalues():
    x = simulated() * np.linspace(1, 30, 256)
    shares = jf.pca(x, 2, standardize=True).variance_explained()
    close(shares, np.linalg.eigvalsh(np.corrcoef(x.T))[:-3:-1] / 256)


def test_our_own_factors_are_in_no_wrong_units():
    x = simulated() / 200
    factors = jf.pca(x, 2, standardize=True).factors
    close(jf.time_series_model(x, factors).loadings, jf.pca(x, 2, standardize=True).loadings)
