from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxfactor as jf
from bench import coverage
from tests.data import central_difference, close
from tests.support.misspecified import FACTORS, RETURNS, distance
from tests.support.plans import under_both


@given(seed=st.integers(0, 999))
def test_units_and_order(seed):
    rng = np.random.default_rng(seed)
    returns, units = 3 * RETURNS[:, rng.permutation(30)], rng.uniform(0.5, 2, 3)
    close(
        jf.three_pass(returns, FACTORS * units, 4).premia / units,
        jf.three_pass(RETURNS, FACTORS, 4).premia,
    )
    close(jf.hj_distance(returns, FACTORS * units).squared_distance, distance(RETURNS, FACTORS)[0])


@pytest.mark.filterwarnings("ignore:The betas on:jaxfactor.FactorWarning")
@pytest.mark.slow
@pytest.mark.parametrize(
    "function",
    [
        lambda x, f: jf.three_pass(x, f, 3).premia_t[0],
        lambda x, f: jf.hj_distance(x, f).squared_distance_se,
        lambda x, f: jf.fama_macbeth(x, f).r_squared,
        lambda x, f: jf.j_test(x[:, :8], f).statistic,
    ],
    ids=["three_pass", "hj_distance", "fama_macbeth", "j_test"],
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
