from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats

import jaxfactor as jf
from jaxfactor.simulate import draws
from tests.data import central_difference, close, simulated

pytestmark = pytest.mark.usefixtures("x64")
KEY = jax.random.key(0)
large_n = jax.jit(jf.simulate.large_n, static_argnames=["assets", "periods", "tails", "panel"])


def shocks(panel):
    panel = jax.tree.map(np.asarray, panel)
    residuals = panel.returns - panel.factors @ panel.loadings.T
    return residuals / np.outer(panel.period_multiplier, panel.asset_deviation)


def test_the_generator_is_jaxs_threefry():
    words = draws.threefry(jax.random.key_data(KEY), jnp.arange(99, dtype=jnp.uint32))
    np.testing.assert_array_equal(words[0] ^ words[1], jax.random.bits(KEY, (99,), jnp.uint32))


def test_the_normal_quantile_is_scipys_for_every_uniform_draw():
    shares = (np.arange(2**23, dtype=np.float32) + 0.5) * np.float32(2**-23)
    found = np.asarray(jax.jit(draws.normal_quantile)(shares))
    assert np.abs(found - scipy.stats.norm.ppf(shares.astype(float))).max() < 2e-6


@pytest.mark.parametrize(
    ("tails", "law"), [("normal", scipy.stats.norm()), ("t", scipy.stats.t(5, scale=0.6**0.5))]
)
def test_shocks_have_their_law_and_correlation(tails, law):
    plain = shocks(large_n(KEY, 10_000, case=4, rho=0.0, tails=tails)).ravel()
    assert scipy.stats.kstest(plain, law.cdf).pvalue > 0.001
    expected = 2 * law.sf(3.5) * plain.size
    assert abs(np.sum(np.abs(plain) > 3.5) - expected) < 4 * expected**0.5

    linked = shocks(large_n(KEY, 10_000, case=4, rho=0.5, tails=tails))
    moments = [np.mean(linked[:, :-3] * linked[:, lag : lag - 3]) for lag in range(3)]
    close([*moments, np.mean(linked[1:] * linked[:-1])], [1, 0.5, 0.25, 0], 0.02)


def test_the_built_in_calibration():
    draw = jax.jit(jax.vmap(lambda key: large_n(key, 100, case=4, panel="unbalanced")))
    panels = jax.tree.map(np.asarray, draw(jax.random.split(KEY, 1000)))
    close(panels.factors.mean(axis=(0, 1)), [0.6, 0.2, 0.3], 0.1)
    close(panels.factors.std(axis=(0, 1)), [4.4, 2.9, 2.9], 0.01)
    close(panels.loadings.mean(axis=(0, 1)), [1, 0.85, 0.2], 0.02)
    close(panels.loadings.std(axis=(0, 1)), [0.7, 1.1, 1.1], 0.01)
    close(np.quantile(panels.asset_deviation, [0.5, 0.8413, 1]), [11, 11 * np.exp(0.55), 40], 0.01)
    close(np.mean(panels.period_multiplier**2, axis=1), np.ones(1000))
    level = np.log(panels.period_multiplier)
    close(level.std(), 0.18, 0.03)
    close(np.corrcoef(level[:, 1:].ravel(), level[:, :-1].ravel())[0, 1], 0.45, 0.08)
    missing = np.isnan(panels.returns).sum(axis=1)
    close(np.mean(missing > 0), 0.3, 0.02)
    assert set(missing.ravel()) == set(range(25))
    assert not np.isnan(panels.returns[:, 24:36]).any()


@pytest.mark.parametrize("case", [1, 2, 3, 4])
def test_each_case_varies_where_it_should_and_panels_nest(case):
    panel = large_n(KEY, 10_000, case=case, rho=0.5, tails="normal")
    assert (np.ptp(panel.asset_deviation) > 0) == (case in (2, 4))
    assert (np.ptp(panel.period_multiplier) > 0) == (case in (3, 4))
    close(np.mean(panel.asset_deviation), 12.7, 0.02)
    close(large_n(KEY, 50, case=case, rho=0.5).returns, panel.returns[:, :50], 1e-6)


def test_bootstrap_draws_whole_rows_and_blocks_from_what_was_kept():
    x = simulated(37)
    x[0] = x[:, 0] = np.nan
    with pytest.warns(jf.FactorWarning):
        model = jf.hfa(x, 2)
    draw = partial(jf.simulate.jones_bootstrap, model=model, block=12, assets=3000, periods=36)
    panel = jax.jit(draw)(KEY)
    dates = np.argmax(np.asarray(panel.factors)[:, :1] == model.factors[:, 0], axis=1)
    assert ((dates - 1) % 12 == np.arange(36) % 12).all()
    variance = model.period_variance[dates]
    close(panel.period_multiplier**2, variance / variance.mean())
    assets = np.argmax(np.asarray(panel.loadings)[:, :1] == model.loadings[:, 0], axis=1)
    close(panel.asset_deviation**2, model.residual_variance[assets])
    close(shocks(panel).std(axis=1), np.ones(36), 0.06)
    assert np.ptp(jax.jit(partial(draw, heteroskedastic=False))(KEY).period_multiplier) == 0


def test_weak_factor_moments():
    correlation = np.array([[1, 0.6, 0], [0.6, 1, 0], [0, 0, 1]])
    draw = partial(jf.simulate.weak_factors, assets=3, periods=200_000, correlation=correlation)
    panel = jax.jit(draw)(KEY, variance=0.25, sharpe=0.6)
    close(panel.factors.mean(axis=0), [0.5, 0.3], 0.08)
    close(panel.factors.std(axis=0) / np.array([4.5, 0.5]), [1, 1], 0.01)
    close(np.cov(shocks(panel).T), correlation, 0.015)
    close(panel.asset_deviation, [2, 2, 2])


@pytest.mark.parametrize("bad", [{"case": 5}, {"rho": 1.0}, {"tails": "fat"}, {"periods": 0}])
def test_bad_settings_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        jf.simulate.large_n(KEY, 10, **bad)


def bootstrapped(key, scale):
    return jf.simulate.jones_bootstrap(key, jf.apc(scale * simulated(20, 30), 2, balanced=True))


PATHS = {
    "large_n": lambda at: jf.simulate.large_n(KEY, 30, case=4, rho=at),
    "onatski": lambda at: jf.simulate.onatski(
        KEY, 30, 20, 2, rho=at, beta=at / 2, noise_ratio=3 * at
    ),
    "kapetanios": lambda at: jf.simulate.kapetanios(KEY, 30, 20, 1, theta=at),
    "weak_factors": lambda at: jf.simulate.weak_factors(KEY, 30, 20, variance=at, sharpe=at),
    "jones_bootstrap": partial(bootstrapped, KEY),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PATHS)
def test_pathwise_gradients_match_central_differences(name):
    @jax.jit
    def mean_square(at):
        return jnp.mean(PATHS[name](at).returns ** 2)

    close(jax.jit(jax.grad(mean_square))(0.4), central_difference(mean_square, 0.4, 1), 1e-5)
