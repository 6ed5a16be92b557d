import jax
import numpy as np
import pytest

import jaxfactor as jf
from bench import numpy_windows
from tests import transcriptions as plain
from tests.data import close, deciles, simulated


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


@pytest.mark.slow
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
