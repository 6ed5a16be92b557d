import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from tests.data import close, simulated

DAYS = pd.bdate_range("2020-01-06", periods=40)
RETURNS, FACTORS = (pd.DataFrame(simulated(40, n, seed=n), DAYS) for n in (6, 2))
CALLS = {
    "ewma": lambda x, _: jf.ewma_variance(x, 5.0),
    "half-life": lambda x, f: jf.time_series_model(x, f, half_life=8).loadings_t,
    "windows": lambda x, f: jf.rolling_betas(x, f, 10).alpha,
    "lags": lambda x, f: jf.alphas(x, f, lags=3).se_newey_west,
    "factors": lambda x, _: jf.pca(x, 1).factors,
}


@pytest.mark.parametrize("name", CALLS)
def test_empty_weekends_change_nothing_in_either_order(name):
    call, expected = CALLS[name], CALLS[name](RETURNS, FACTORS)
    returns, factors = (x.asfreq("D") for x in (RETURNS, FACTORS))
    for found in (call(returns, factors), call(returns[::-1], factors)):
        close(found.loc[expected.index], expected)
        if name == "ewma":
            close(found.loc["2020-01-18"], expected.loc["2020-01-20"])
        else:
            assert np.isnan(found.drop(index=expected.index)).all(axis=None)


def test_an_empty_last_row_gives_tomorrows_forecast():
    longer = RETURNS.reindex(pd.date_range(DAYS[0], DAYS[-1] + pd.Timedelta(days=1)))
    weights = 0.5 ** (np.arange(40)[::-1] / 5)
    close(jf.ewma_variance(longer, 5.0).iloc[-1], np.average(RETURNS**2, 0, weights))


def test_the_halt_of_a_lone_asset_is_no_closure():
    halted = RETURNS.copy()
    halted.iloc[12:18, 0] = np.nan
    alone, among = (jf.rolling_betas(x, FACTORS, 10).alpha[0] for x in (halted[[0]], halted))
    close(alone, among)
