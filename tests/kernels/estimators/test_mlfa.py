from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import multivariate_normal

import jaxfactor as jf
from tests import transcriptions as plain
from tests.data import berndt, close, real, reference, simulated, slow_but_for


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


@pytest.mark.slow
def test_no_random_start_finds_a_higher_peak_where_twins_compete_with_a_sector(x64):
    from sklearn.decomposition import FactorAnalysis

    for seed in range(8):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(128, 20))
        x[:, :7] += 0.7 * rng.normal(size=(128, 1))
        x[:, -2:] = 0.3 * x[:, -2:] + rng.normal(size=(128, 1))
        x += rng.normal(size=(128, 1))
        peers = [
            FactorAnalysis(2, tol=1e-3, svd_method="lapack", noise_variance_init=start).fit(x)
            for start in rng.uniform(0.05, 2, (4, 20))
        ]
        model = jf.mlfa(jnp.asarray(x), 2, balanced=True)
        assert model.log_likelihood >= max(128 * peer.score(x) for peer in peers) - 0.1


@pytest.mark.slow
def test_a_wide_panel_reaches_the_peak_that_the_steps_for_gaps_reach(x64):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(16, 24, 2)) @ rng.normal(size=(16, 2, 450))
    x += rng.standard_t(4, x.shape) * rng.uniform(1, 4, (16, 1, 450))
    x[..., 1] = x[..., 0] + 0.01 * rng.normal(size=(16, 24))
    plain_steps, scoring = (
        jax.vmap(partial(jf.mlfa, k=3, balanced=balanced))(jnp.asarray(x))
        for balanced in (True, False)
    )
    np.testing.assert_array_equal(plain_steps.status, scoring.status)
    close(plain_steps.log_likelihood, scoring.log_likelihood)
    close(plain_steps.communalities, scoring.communalities, 1e-6)


@pytest.mark.slow
def test_a_heywood_case_shows_in_the_status(x64):
    x = simulated(60, 8)
    assert jf.mlfa(jnp.asarray(x), 2).status == jf.Status.OK
    x[:, 0] = x[:, 1]
    model = jf.mlfa(jnp.asarray(x), 2)
    assert model.heywood_assets[:2].all()
    assert model.status == jf.Status.HEYWOOD


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")
@pytest.mark.parametrize(
    ("file", "is_sound"),
    [("berndt/berndtInvest.csv", True), ("stocks/multi_asset_monthly.csv", False)],
)
def test_float32_is_ok_only_short_of_a_heywood_case(file, is_sound):
    wide, narrow = (jf.mlfa(real(file).astype(dtype), 2) for dtype in (np.float64, np.float32))
    assert (narrow.status == jf.Status.OK) == (wide.status == jf.Status.OK) == is_sound
    close(narrow.r_squared, wide.r_squared, 1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")
@pytest.mark.parametrize("k", [4, 5, 7])
def test_float32_with_surplus_factors_is_ok_only_on_the_peak_of_float64(k):
    x = real("berndt/berndtInvest.csv")
    wide, narrow = (jf.mlfa(x.astype(dtype), k) for dtype in (np.float64, np.float32))
    assert (narrow.status == jf.Status.OK) == (k == 4)
    assert narrow.status != jf.Status.OK or abs(narrow.log_likelihood - wide.log_likelihood) < 0.01
