import numpy as np
import pytest

import jaxfactor as jf
from tests.data import close
from tests.support.latent_inference import FACTORS, GAPS, RETURNS, spanning

NOISE = np.random.default_rng(2).normal(size=120)
OBSERVED = np.c_[1 + FACTORS @ [1, -2], FACTORS[:, 0] + 0.4 * NOISE, NOISE]


def test_against_numpy():
    model = jf.pca(RETURNS, 2)
    test = jf.spanning_test(OBSERVED, model, RETURNS)
    for j, observed in enumerate(OBSERVED.T):
        # The kernel stops the series for the slopes' correction where NumPy solves for it.
        statistic, p_value, ratios = spanning(observed, model, RETURNS)
        close([test.statistic[j], test.p_value[j]], [statistic, p_value], 1e-5)
        close(test.largest_t[j], np.abs(ratios).max(), 1e-5)
        close(test.share_outside[j], np.mean(np.abs(ratios) > 1.96))
    close(test.r_squared, jf.spanning_r2(OBSERVED, model.factors).each, 1e-3)
    close(test.noise_to_signal, 1 / test.r_squared - 1)


@pytest.mark.parametrize("returns", [RETURNS, GAPS], ids=["complete", "gaps"])
def test_a_mix_passes_and_a_close_proxy_does_not(returns):
    test = jf.spanning_test(OBSERVED, jf.pca(returns, 2), returns)
    assert test.r_squared[1] > 0.95
    assert test.p_value[0] > 0.01 > 1e-6 > max(test.p_value[1:])


def test_units_and_rotations_change_nothing():
    wanted = jf.spanning_test(OBSERVED, jf.pca(GAPS, 2), GAPS).statistic
    model = jf.pca(GAPS / 100, 2).rescale("variance").varimax()
    close(
        jf.spanning_test(OBSERVED * [1e-6, -1, 1e6] + 5, model, GAPS / 100).statistic, wanted, 1e-7
    )


def test_each_factor_has_its_own_gaps_and_its_own_failure():
    model, observed = jf.pca(RETURNS, 2), OBSERVED.copy()
    whole = jf.spanning_test(observed, model, RETURNS)
    observed[:40, 0] = np.nan
    for column, periods in (
        (np.full(120, 0.1), 120),
        (np.where(np.arange(120) < 3, NOISE, np.nan), 3),
    ):
        observed[:, 2] = column
        with pytest.warns(jf.FactorWarning, match="undefined for 1 factor"):
            test = jf.spanning_test(observed, model, RETURNS)
        assert list(test.periods) == [80, 120, periods]
        assert test.p_value[0] > 0.01
        close(test.statistic[1:], [whole.statistic[1], np.nan])


def test_round_off_is_no_noise_to_test_against():
    returns = FACTORS @ RETURNS[:2]
    with pytest.warns(jf.FactorWarning, match="leaves some residual"):
        assert np.isnan(jf.spanning_test(OBSERVED, jf.pca(returns, 2), returns).p_value).all()
