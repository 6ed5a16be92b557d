import jax
import numpy as np
import pytest
import scipy.linalg
import scipy.stats

import jaxfactor as jf
from tests.data import close
from tests.support.simulators import KEY, shocks

large_n = jax.jit(jf.simulate.large_n, static_argnames=["assets", "periods", "tails", "panel"])


@pytest.mark.slow
@pytest.mark.usefixtures("x64")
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


@pytest.mark.slow
@pytest.mark.usefixtures("x64")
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


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("case", [1, 2, 3, 4])
def test_each_case_varies_where_it_should_and_panels_nest(case):
    panel = large_n(KEY, 10_000, case=case, rho=0.5, tails="normal")
    assert (np.ptp(panel.asset_deviation) > 0) == (case in (2, 4))
    assert (np.ptp(panel.period_multiplier) > 0) == (case in (3, 4))
    close(np.mean(panel.asset_deviation), 12.7, 0.02)
    close(large_n(KEY, 50, case=case, rho=0.5).returns, panel.returns[:, :50], 1e-6)


def test_unscaled_t_shocks_have_five_thirds_of_the_variance():
    def noise(tails):
        truth = jf.simulate.large_n(jax.random.key(0), 2000, tails=tails)
        return np.asarray(truth.returns - truth.factors @ truth.loadings.T)

    close(noise("t_unscaled"), (5 / 3) ** 0.5 * noise("t"), 1e-5)
