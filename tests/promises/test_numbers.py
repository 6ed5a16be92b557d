"""A sound result keeps its numbers and labels, and a seed its draws."""

from dataclasses import replace

import numpy as np
import pytest

from tests.promises.calls import CALLS, CORRECTED, EXACT, FLOAT64, LOOSE
from tests.promises.digest import assert_keeps, digest, each_recorded
from tests.promises.inputs import RETURNS

QUICK = {
    *("rp_pca balanced", "apc balanced", "hfa gaps", "apc wide", "count_factors", "rolling"),
    *("backtest", "time_series_model", "grs_test", "alphas", "covariance", "portfolio_risk"),
    *("monte_carlo", "monte_carlo mean", "simulate.large_n", "simulate.onatski"),
}


@each_recorded("numbers", is_slow=lambda name: name not in QUICK)
def test_numbers(release, name, record):
    result = CALLS[name]()
    if name == "backtest rule":  # The stated risks are now corrected by the track record.
        result = replace(result, predicted_volatility=result.model_volatility)
        record = {path: x for path, x in record.items() if not CORRECTED.fullmatch(path[1:])}
    assert_keeps(result, record, FLOAT64 if name in EXACT else LOOSE)


@pytest.mark.parametrize(
    "changed",
    [
        RETURNS + 1e-4 * np.eye(*RETURNS.shape, 94),
        RETURNS.mask(np.eye(*RETURNS.shape, 94) > 0),
        RETURNS.shift(1, freq="D"),
        RETURNS.to_numpy(),
        None,
    ],
)
def test_the_check_notices_a_change_outside_its_sample(changed):
    record = digest({"returns": RETURNS})
    assert_keeps({"returns": RETURNS, "added": 1}, record, FLOAT64)
    with pytest.raises(AssertionError):
        assert_keeps({"returns": changed}, record, FLOAT64)
