"""Each estimator against plain NumPy, R and the published factors."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import jaxfactor as jf
from tests import transcriptions as plain
from tests.data import ESTIMATORS, berndt, close, deciles, french, real, reference, simulated

PANELS = {
    "berndt": lambda: berndt().to_numpy(),
    "deciles": lambda: deciles().to_numpy(),
    "weekly": lambda: real("stocks/weekly_1618.csv").to_numpy(),
    "industries": lambda: real("french/49_Industry_Portfolios.csv").loc["1960":"1975"].to_numpy(),
    "french": lambda: french()[0].to_numpy()[-240:],
    "gaps": lambda: simulated(gaps=True),
}


def scores(x, mean, loadings, variance):
    root = np.sqrt(variance)
    rows = [((row - mean) / root, ~np.isnan(row)) for row in x]
    design = loadings / root[:, None]
    return np.array([np.linalg.lstsq(design[seen], row[seen])[0] for row, seen in rows])


def transcribed(name, x):
    if name in ("pca", "rp_pca"):
        filled = plain.em_fill(x, 3, ridge=0.02, demean=True)
        return plain.rp_pca(filled, 3, -1 if name == "pca" else 10)
    if name == "mlfa":
        return scores(x, *plain.mlfa(x, 3))
    result = getattr(plain, name)(x, 3)
    return result[0] if isinstance(result, tuple) else result


CASES = [
    (panel, name)
    for panel in PANELS
    for name in ESTIMATORS
    # On so few assets, the plain alternation of hfa_x runs into a Heywood case.
    if name != "hfa_x" or panel in ("weekly", "gaps")
    # The plain EM does not settle on the industries.
    if (panel, name) != ("industries", "apc_em")
]


@pytest.mark.slow
@pytest.mark.parametrize(("panel", "name"), CASES)
def test_subspace_matches_the_transcription(panel, name):
    x = PANELS[panel]()
    model = getattr(jf, name)(x, 3)
    factors, expected = model.factors, transcribed(name, x)
    if name == "mlfa":
        factors, expected = factors - factors.mean(0), expected - expected.mean(0)
    assert model.converged
    assert plain.distance(factors, expected) < (1e-6 if model.iterations else 1e-8)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_float32_stays_near_float64(name):
    x = PANELS["weekly"]()
    narrow, wide = getattr(jf, name)(x.astype(np.float32), 3), getattr(jf, name)(x, 3)
    assert narrow.factors.dtype == np.float32
    assert plain.distance(narrow.factors, wide.factors) < 1e-3


@pytest.mark.parametrize("case", [0, 1])
def test_mlfa_matches_r(case):
    expected, x = reference()["factor_analysis"][case], berndt()
    model = jf.mlfa(x, expected["k"])
    close(1 - model.communalities, list(expected["uniqueness"].values()), 1e-5)
    rotated = jf.mlfa(x / x.std(ddof=0), expected["k"]).varimax()
    close(rotated.loadings, expected["varimax_loadings_correlation_scale"], 5e-3)
    bartlett = (rotated.factors - rotated.factor_mean)[:3] * np.sqrt(119 / 120)
    close(bartlett, expected["bartlett_scores_first_3_months"], 5e-3)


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


def test_variances_and_fills_match_the_transcriptions():
    x = PANELS["gaps"]()
    close(jf.hfa(x, 3).period_variance, plain.hfa(x, 3)[1], 1e-7)
    close(jf.hfa_x(x, 3).asset_scale, plain.hfa_x(x, 3)[2], 1e-6)
    close(jf.apc_em(x, 3, ridge=0.1).filled, plain.em_fill(x, 3, ridge=0.1), 1e-7)
