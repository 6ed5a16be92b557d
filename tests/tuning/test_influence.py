import numpy as np
import pytest

import jaxfactor as jf
from tests.data import close, labelled, simulated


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


@pytest.mark.parametrize("lags", [29, 30, 45])
def test_more_lags_than_periods_still_give_newey_and_wests_errors(lags):
    returns = np.random.default_rng(0).normal(size=(30, 3))

    def mean(returns, period_weights):
        return period_weights @ returns[:, 0] / period_weights.sum()

    scores = (returns[:, 0] - returns[:, 0].mean()) / 30
    kernel = 1 - np.abs(np.subtract.outer(np.arange(30), np.arange(30))) / (lags + 1)
    errors = jf.jackknife_errors(mean, returns, lags=lags)
    np.testing.assert_allclose(errors, np.sqrt(scores @ kernel @ scores), 1e-10)
