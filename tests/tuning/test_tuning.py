import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxfactor as jf
from bench import numpy_windows
from tests import transcriptions as plain
from tests.data import close, deciles, labelled, simulated


def test_bounds_hold_and_the_best_start_wins():
    def objective(own):
        return (own["gamma"] + 5) ** 2 + jnp.sum((own["x"] ** 2 - 1) ** 2) + 0.3 * own["x"][0]

    starts = [{"gamma": 2.0, "x": np.array([sign, 2.0])} for sign in (1.0, -1.0, 0.9, 1.1)]
    result = jf.tune(objective, starts[0], starts=starts[1:], bounds={"x": (-3, 3)})
    close([result.parameters["gamma"], *np.abs(result.parameters["x"])], [-1, 1.0356, 1], 1e-3)
    assert result.start_values.argmin() == 1
    assert result.history["parameters"]["gamma"].min() >= -1
    assert (result.status.name, len(result.history["value"])) == ("CONVERGED", result.steps + 1)
    with pytest.raises(ValueError, match="gamma starts at -2"):
        jf.tune(objective, starts[0] | {"gamma": -2.0})


def test_early_stopping_and_a_step_that_is_not_finite():
    descent = {"optimizer": optax.sgd(0.125)}
    early = jf.tune(lambda x: -x, 0.0, validation=lambda x: (x - 1) ** 2, patience=3, **descent)
    assert (early.parameters, early.status.name, early.steps) == (1, "EARLY", 11)
    with pytest.warns(jf.FactorWarning, match="not finite after step 8"):
        broken = jf.tune(lambda x: jnp.where(x > 1, jnp.nan, -x), 0.0, **descent)
    assert (broken.parameters, broken.status.name) == (1, "NOT_FINITE")


@pytest.mark.slow
def test_tuning_gamma_reaches_the_best_of_a_fine_grid():
    x, gammas = deciles()[:300], np.geomspace(1, 300, 60)
    result = jf.tune_backtest(
        jf.rp_pca, x, 240, {"gamma": 10.0}, k=5, test_share=0.25, bounds={"gamma": (-1, 300)}
    )
    grid = jf.backtest(jf.rp_pca, x[:285], 240, k=5, grid={"gamma": gammas}).sharpe
    assert result.table.loc["tuned", "tuning"] >= grid.max() - 1e-6
    later = jf.backtest(jf.rp_pca, x, 240, k=5).returns[result.first_test_period :]
    close(result.table.loc["start", "test"], later.mean() / later.std())


@pytest.mark.usefixtures("x64")
def test_the_sharpe_and_pricing_error_objectives():
    x = simulated(30, 12)
    earned, _, errors = numpy_windows.backtest(x, 24, 2, [4])
    ratio, error, _ = plain.criteria(earned[:, 0], errors[:, 0], x[24:])
    for criterion, expected in {"sharpe": -ratio, "pricing_error": error}.items():
        objective = jf.backtest_objective(jf.rp_pca, x, 24, criterion=criterion, k=2)
        close(objective({"gamma": 4.0}), expected)


@pytest.mark.slow
def test_tuning_for_pricing_errors_reaches_the_least_of_a_fine_grid():
    def error(rows, gamma):
        errors = numpy_windows.backtest(rows, 24, 2, [gamma])[2]
        return np.sqrt(np.mean(errors.mean(axis=0) ** 2))

    x, options = simulated(44, 12), {"criterion": "pricing_error", "bounds": {"gamma": (-1, 30)}}
    result = jf.tune_backtest(jf.rp_pca, x, 24, {"gamma": 4.0}, k=2, test_share=0.5, **options)
    gammas = 4, float(result.parameters["gamma"])
    close(result.table, [[error(x[:34], gamma), error(x[10:], gamma)] for gamma in gammas])
    least = min(error(x[:34], gamma) for gamma in np.linspace(-1, 30, 63))
    assert result.table.loc["tuned", "tuning"] <= least + 1e-6 < result.table.loc["start", "tuning"]


def test_the_variance_objective():
    x = simulated(24, 12)
    earned = [
        jf.minimum_variance_weights(jf.covariance(jf.pca(x[i : i + 20], 2), shrinkage=0.3))
        @ x[i + 20]
        for i in range(4)
    ]
    with jax.enable_x64():
        objective = jf.backtest_objective(jf.pca, x, 20, criterion="variance", k=2)
        close(jax.jit(objective)({"shrinkage": 0.3}), np.var(earned, ddof=1))


def sharpe(returns, period_weights=None, asset_weights=None):
    weights = {"period_weights": period_weights, "asset_weights": asset_weights}
    factors = jf.rp_pca(returns, 2, balanced=True, **weights).factors
    return jf.pricing_fit(returns, factors, **weights).sharpe


@pytest.mark.slow
def test_influence_predicts_dropping_and_the_jackknife_agrees_with_a_bootstrap():
    frame = labelled(simulated(200, 64, noise=1.0))
    effects, x = jf.influence(sharpe, frame), frame.to_numpy()
    for axis, predicted in ((0, effects.periods[:25]), (1, effects.assets[:25])):
        real = [sharpe(np.delete(x, i, axis)) - effects.value for i in range(len(predicted))]
        assert np.corrcoef(predicted, real)[0, 1] > 0.97
        assert 0.8 < np.polyfit(predicted, real, 1)[0] < 1.3
    bump = 1e-5 * np.outer(np.arange(200) == 7, np.arange(64) == 3)
    close(effects.observations.iloc[7, 3], (sharpe(x + bump) - sharpe(x - bump)) / 2e-5, 1e-5)

    draws = [sharpe(x[rows]) for rows in np.random.default_rng(0).integers(0, 200, (400, 200))]
    close(effects.standard_error, np.std(draws), 0.12)


def test_jackknife_errors_of_alphas_are_whites():
    x, f = simulated(60, 5), simulated(60, 1, seed=1)

    def alpha(returns, period_weights):
        return jf.time_series_model(returns, f, period_weights=period_weights).alpha

    close(jf.jackknife_errors(alpha, x), jf.alphas(x, f).se_white)
    with pytest.raises(TypeError, match="must take period_weights"):
        jf.influence(lambda returns: returns.sum(), x)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("name", ["rp_pca", "apc_x"])
def test_second_derivatives_of_direct_estimators(name):
    x, direction = simulated(30, 40), np.random.default_rng(0).normal(size=(30, 40))

    def statistic(step):
        return jnp.sum(jnp.sin(getattr(jf, name)(x + step * direction, 2, balanced=True).loadings))

    both = jax.jit(lambda at: jax.jvp(jax.grad(statistic), (at,), (1.0,)))
    close(both(0.0)[1], (both(1e-5)[0] - both(-1e-5)[0]) / 2e-5, 1e-5)
