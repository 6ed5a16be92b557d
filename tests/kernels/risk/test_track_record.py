import numpy as np
import pytest

import jaxfactor as jf
from jaxfactor.kernels.risk.track_record import multipliers
from tests.data import close, real


@pytest.mark.parametrize("ratio", [0.7, 3])
def test_the_multiplier_starts_at_the_guess_and_finds_the_truth(x64, ratio):
    rng = np.random.default_rng(0)
    stated = rng.uniform(1, 2, 500)
    earned = (0.5 + rng.normal(size=(500, 10))) * ratio * stated[:, None]
    earned[rng.random(earned.shape) < 0.1] = np.nan
    found = multipliers(earned, stated, 2 * stated)
    close(found[0], 2)
    assert found[-1] == pytest.approx(ratio, rel=0.04)
    earned[300:] *= 5
    close(multipliers(earned, stated, 2 * stated)[:301], found[:301])


def test_one_wild_return_does_not_rule_the_record(x64):
    earned = np.random.default_rng(0).normal(size=(100, 10))
    earned[3, 0] = 300
    assert multipliers(earned, np.ones(100), np.ones(100))[-1] < 1.15


@pytest.mark.slow
def test_minimum_variance_among_many_industries_runs_the_risk_that_it_states():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(700, 1)) * rng.normal(1, 0.3, 240) + rng.normal(size=(700, 240))
    x += np.tile(rng.normal(size=(700, 40)), 6)
    held = jf.backtest(jf.risk_model, x, 100, rule="minimum_variance", hold=20, level=0.98)
    assert np.std(held.gross_returns / np.repeat(held.model_volatility, 20)) > 1.3
    assert 0.88 < held.bias < 1.12
    assert 0.005 < held.exceedance_rate < 0.04


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")
def test_so_it_does_on_the_nikkei():
    returns = real("stocks/nikkei_weekly.csv")
    assert (
        0.85 < jf.backtest(jf.risk_model, returns, 104, rule="minimum_variance", hold=4).bias < 1.2
    )
