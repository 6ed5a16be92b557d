import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfactor as jf
from tests import transcriptions as plain
from tests.data import close, labelled, simulated, sp500


@pytest.mark.slow
@pytest.mark.usefixtures("x64")
def test_rolling_with_gaps_in_forward_mode_equals_the_host():
    x, direction = simulated(56, 40, gaps=True), np.random.default_rng(0).normal(size=(56, 40))

    def loadings(panel):
        return jf.rolling(jf.apc, panel, 20, k=2).loadings

    value, slope = jax.jit(lambda: jax.jvp(loadings, (x,), (direction,)))()
    close(value, loadings(x))
    close(slope, (loadings(x + 1e-6 * direction) - loadings(x - 1e-6 * direction)) / 2e-6, 1e-5)


quiet = pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")


def coming_and_going():
    x = simulated(72)
    x[:40, :20] = x[35:, 20:40] = x[50] = np.nan
    x[10:55, 40] = 0.5
    return x


@quiet
@pytest.mark.parametrize(
    ("name", "gaps", "step"),
    [
        ("apc", False, 1),
        pytest.param("apc_x", True, 3, marks=pytest.mark.slow),
        ("hfa", True, 1),
        ("rp_pca", False, 2),
        pytest.param("mlfa", False, 21, marks=pytest.mark.slow),
    ],
)
def test_each_window_equals_a_separate_fit_up_to_signs_and_order(name, gaps, step):
    x, fit = coming_and_going() if gaps else simulated(72), getattr(jf, name)
    rolled = jf.rolling(fit, x, 30, k=2, step=step, min_periods=20)
    assert len(rolled.alpha) == 42 // step + 1
    for i, loadings in enumerate(rolled.loadings):
        alone = fit(x[i * step : i * step + 30], 2, min_periods=20)
        close(np.sort(np.abs(loadings)), np.sort(np.abs(alone.loadings)), 1e-7)
        close(rolled.alpha[i] + rolled.factors[i] @ loadings.T, alone.fitted(), 1e-7)


def test_labels_fields_expanding_windows_and_observed_factors():
    returns, factors = labelled(simulated(40, 6)), labelled(simulated(50, 2), "F", "1999-06-30")
    options = {"by_period": {"factors": factors}, "fields": ["loadings", "factors"], "step": 10}
    rolled = jf.rolling(jf.time_series_model, returns, 20, expanding=True, **options)
    assert list(rolled.converged.index) == list(returns.index[19::10])
    alone = jf.time_series_model(returns[:30], factors)
    close(rolled.loadings.loc[returns.index[29]], alone.loadings)
    assert rolled.factors.loc[returns.index[29]].index.equals(returns.index[:30])
    assert rolled.alpha is None


@pytest.mark.slow
def test_a_half_life_weights_the_periods_of_each_window():
    x, factors = simulated(30, 12), simulated(30, 2, seed=1)
    latent = jf.rolling(jf.rp_pca, x, 24, k=2, gamma=4.0, half_life=6)
    observed = jf.rolling(jf.time_series_model, x, 24, by_period={"factors": factors}, half_life=6)
    root = np.sqrt(plain.fading(24, 6))[:, None]
    for i in range(7):
        window = x[i : i + 24]
        directions, betas = plain.fading_rp_pca(window, 2, 4, 6)
        close(latent.factor_weights[i] @ latent.loadings[i].T, directions @ betas.T)
        design = np.column_stack([np.ones(24), factors[i : i + 24]])
        expected = np.linalg.lstsq(root * design, root * window)[0].T
        close(np.column_stack([observed.alpha[i], observed.loadings[i]]), expected)


def test_a_users_function_with_a_grid_and_a_least_count():
    @jax.jit
    def moments(window, power):
        return {"moment": jnp.nanmean(window**power, axis=0)}

    frame = labelled(np.abs(simulated(20, 3, gaps=True)))
    result = jf.rolling(moments, frame, 5, grid={"power": [1.0, 2.0]}, min_periods=5)["moment"]
    close(result.xs(2.0, level="power"), (frame**2).rolling(5).mean()[4:])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 31, "k": 2}, "window of 31 is too long: returns has 30"),
        ({"window": 20}, "apc needs k"),
        ({"window": 20, "k": 2, "gamma": 3}, "apc takes no option 'gamma'"),
        ({"window": 20, "k": 2, "grid": {"k": [1, 2]}}, "once for each k"),
        ({"window": 3, "k": 2}, "k must be at most 1"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jf.rolling(jf.apc, simulated(), **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Some windows leave out:jaxfactor.FactorWarning")
def test_stocks_come_and_go_in_the_sp500():
    returns = sp500()
    with pytest.warns(jf.FactorWarning, match="out of some windows"):
        rolled = jf.rolling(jf.hfa, returns, 120, k=1, step=20, min_periods=60)
    market = returns.mean(axis=1)
    fits = rolled.factors["F1"].groupby("end").apply(lambda own: own.droplevel(0).corr(market))
    assert (fits > 0.95).all()
    assert rolled.alpha.count(axis=1).between(400, 520).all()
