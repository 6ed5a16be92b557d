from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

import jaxfactor as jf
from bench import coverage
from tests.data import central_difference, close, french, real
from tests.hardware.test_plans import under_both

RETURNS, FACTORS = (table.to_numpy()[:120] for table in french())


def test_the_published_distances():
    returns, factors = real("pricing/returns.csv"), real("pricing/factors.csv")
    found = [jf.hj_distance(returns, factors.iloc[:, :k]).squared_distance for k in (3, 6)]
    np.testing.assert_allclose(found, [0.2488529, 0.1619658], atol=1e-7)


def distance(returns, factors, weights=None):
    joint = np.cov(np.hstack([returns, factors]).T, aweights=weights, ddof=int(weights is None))
    count = returns.shape[1]
    inverse, cross = np.linalg.inv(joint[:count, :count]), joint[:count, count:]
    means = np.average(returns, axis=0, weights=weights)
    errors = means - cross @ np.linalg.solve(cross.T @ inverse @ cross, cross.T @ inverse @ means)
    return errors @ inverse @ errors, errors


def test_the_distance_and_its_error_against_numerical_influences():
    result, ones = jf.hj_distance(RETURNS, FACTORS, lags=0), np.ones(120)
    close(result.squared_distance, distance(RETURNS, FACTORS)[0])
    close(result.errors, distance(RETURNS, FACTORS)[1])
    effects = [
        central_difference(lambda w: distance(RETURNS, FACTORS, w)[0], ones, unit)
        for unit in np.eye(120)
    ]
    # The two differ in their divisors, T and T - 1.
    close(result.squared_distance_se, np.linalg.norm(effects), 2 / 120)


def test_three_pass_against_the_papers_formulas():
    periods, result = len(RETURNS), jf.three_pass(RETURNS, FACTORS, 4, lags=0)
    centred, shocks = RETURNS - RETURNS.mean(axis=0), FACTORS - FACTORS.mean(axis=0)
    components = periods**0.5 * np.linalg.svd(centred)[0][:, :4]
    premia = np.linalg.lstsq(centred.T @ components / periods, RETURNS.mean(axis=0))[0]
    slopes = components.T @ shocks / periods
    close(result.premia, premia @ slopes)
    residuals = shocks - components @ slopes
    scores = residuals * (components @ premia)[:, None] + components @ slopes
    close(result.premia_se, np.linalg.norm(scores, axis=0) / periods)
    close(result.r_squared, 1 - residuals.var(axis=0) / shocks.var(axis=0))


@pytest.mark.slow
def test_three_pass_takes_gaps_on_either_side():
    returns, factors = RETURNS.copy(), FACTORS.copy()
    returns[:10, 0] = factors[:20, 1] = np.nan
    found, whole = jf.three_pass(returns, factors, 4), jf.three_pass(RETURNS, FACTORS, 4)
    assert (abs(found.premia - whole.premia) < whole.premia_se).all()
    close(found.premia[0], jf.three_pass(returns, factors[:, 0], 4).premia)


@given(seed=st.integers(0, 999))
def test_units_and_order(seed):
    rng = np.random.default_rng(seed)
    returns, units = 3 * RETURNS[:, rng.permutation(30)], rng.uniform(0.5, 2, 3)
    close(
        jf.three_pass(returns, FACTORS * units, 4).premia / units,
        jf.three_pass(RETURNS, FACTORS, 4).premia,
    )
    close(jf.hj_distance(returns, FACTORS * units).squared_distance, distance(RETURNS, FACTORS)[0])


def test_what_has_no_distance_says_why():
    with pytest.raises(ValueError, match="mix of the others"):
        jf.hj_distance(np.hstack([RETURNS[:, 1:], RETURNS[:, 1:2]]), FACTORS)
    with pytest.warns(jf.FactorWarning, match="more complete periods than assets"):
        assert np.isnan(jf.hj_distance(RETURNS[:20], FACTORS[:20]).squared_distance)
    with pytest.raises(ValueError, match="more factors than assets"):
        jf.hj_distance(RETURNS[:, :2], FACTORS)


def test_the_cross_sectional_r_squared():
    betas = sm.OLS(RETURNS, sm.add_constant(FACTORS)).fit().params[1:].T
    expected = sm.OLS(RETURNS.mean(axis=0), sm.add_constant(betas)).fit().rsquared
    close(jf.fama_macbeth(RETURNS, FACTORS).r_squared, expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    "function",
    [
        lambda x, f: jf.three_pass(x, f, 3).premia_t[0],
        lambda x, f: jf.hj_distance(x, f).squared_distance_se,
        lambda x, f: jf.fama_macbeth(x, f).r_squared,
    ],
    ids=["three_pass", "hj_distance", "fama_macbeth"],
)
def test_jit_vmap_grad_and_both_plans(function, x64):
    of_returns, direction = partial(function, f=FACTORS), RETURNS[::-1]
    gradient = jax.jit(jax.grad(of_returns))(RETURNS)
    close(np.sum(gradient * direction), central_difference(of_returns, RETURNS, direction), 1e-6)
    batch = jax.vmap(of_returns)(jnp.stack([RETURNS, direction]))
    close(batch, [of_returns(RETURNS), of_returns(direction)], 1e-7)
    under_both(partial(of_returns, RETURNS))


@pytest.mark.slow
@pytest.mark.parametrize("experiment", [coverage.three_pass, coverage.distance(42)])
def test_intervals_cover(experiment):
    assert 0.92 <= jf.monte_carlo(experiment, 0, 1000, reduce="mean").mean <= 0.98
