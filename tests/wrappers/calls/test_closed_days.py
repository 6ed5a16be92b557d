import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from tests.data import close, simulated, slow_but_for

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


MEANS = pd.DataFrame(simulated(40, 6, seed=9), DAYS)
RUNS = {
    "rolling": lambda x, _: jf.rolling(jf.apc, x, 20, k=1, half_life=8).loadings,
    "own": lambda x, _: jf.rolling(lambda past: past.ewm(halflife=3).mean().iloc[-1], x, 20),
    "factors": lambda x, f: (
        jf.backtest(jf.time_series_model, x, 20, by_period={"factors": f}).returns
    ),
    "optimal": lambda x, _: (
        jf.backtest(jf.pca, x, 20, k=1, rule="optimal", means=MEANS.reindex(x.index)).weights
    ),
    "holdout": lambda x, _: jf.holdout_volatility(lambda past: 1 / past.std(), x),
    "folds": lambda x, _: jf.cross_validate(jf.pca, x, k=1).sharpe,
    "bootstrap": lambda x, f: (
        jf.bootstrap(jf.time_series_model, x, 0, 9, by_period={"factors": f}, half_life=8).se.alpha
    ),
}


@pytest.mark.parametrize("name", slow_but_for(["rolling", "own"], RUNS))
def test_empty_weekends_are_in_no_window_and_no_draw(name):
    expected, found = (
        RUNS[name](RETURNS, FACTORS),
        RUNS[name](RETURNS.asfreq("D"), FACTORS.asfreq("D")),
    )
    close(found, expected)
    assert np.ndim(found) == 0 or found.index.equals(expected.index)


def test_a_lag_passes_over_an_empty_weekend():
    table = pd.DataFrame(simulated(40, 30, seed=3), DAYS)
    returns = pd.DataFrame(simulated(40, 30), DAYS)
    found = jf.sorted_factor(returns.asfreq("D"), table.asfreq("D"), lag=1)
    close(found.returns.loc[DAYS], jf.sorted_factor(returns, table, lag=1).returns)


def test_an_empty_last_weekend_ends_no_window():
    longer = RETURNS.reindex(pd.date_range(DAYS[0], DAYS[-1] + pd.Timedelta(days=2)))
    assert RUNS["rolling"](longer, None).equals(RUNS["rolling"](RETURNS, None))
