"""A backtest's mandate: terms by asset and by date, caps, and a benchmark."""

import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from tests.data import close
from tests.support.portfolios import DECIMALS

ASSETS, DATES = DECIMALS.columns, DECIMALS.index
SIGNAL = DECIMALS.rolling(6, 1).mean() / 4
COSTS = pd.Series(np.linspace(1e-4, 3e-3, 16), ASSETS)[::-1]
BENCHMARK = pd.Series(np.arange(16) / 120, ASSETS)
CHANGES = DATES[[5, 41]]
UPPER = pd.DataFrame({"A3": [0.0, 0.02], "A9": [0.01, np.nan]}, CHANGES)
MOST_OIL = pd.DataFrame({"oil": [0.4, 0.2]}, CHANGES)
SECTORS = pd.concat(
    {
        CHANGES[1]: pd.DataFrame({"sector": ["oil"]}, ["A1"]),
        CHANGES[0]: pd.DataFrame({"sector": np.tile(["oil", "tech"], 8)}, ASSETS),
    }
)
CAPS = {"max_leverage": 1.3, "max_turnover": 0.6, "max_volatility": 0.012}


def backtest(rule="optimal", **options):
    return jf.backtest(jf.pca, DECIMALS, 36, k=2, rule=rule, hold=3, **options)


@pytest.mark.slow
def test_a_whole_mandate_is_a_loop_of_optimal_weights():
    fixed = CAPS | {"cost": COSTS, "benchmark": BENCHMARK}
    dated = {"upper": UPPER[::-1], "exposures": SECTORS, "exposure_upper": MOST_OIL}
    result = backtest(means=SIGNAL, **dated, **fixed)
    held, index = pd.Series(0.0, ASSETS), []
    for i, end in enumerate(range(36, 48, 3)):
        model, row, sectors = jf.pca(DECIMALS[end - 36 : end], 2), int(end > 41), SECTORS.sector
        sectors = pd.concat([sectors[date] for date in CHANGES[: row + 1]]).groupby(level=0).last()
        terms = {
            "upper": UPPER.iloc[row],
            "exposures": sectors,
            "exposure_upper": MOST_OIL.iloc[row],
        }
        terms |= fixed | ({} if i else {"max_turnover": None})
        weights = jf.optimal_weights(model, SIGNAL.iloc[end - 1], previous=held, **terms)
        close(result.weights.iloc[i], weights, 1e-7)
        paid = (result.gross_returns - result.returns).iloc[3 * i]
        close(paid, (weights - held).abs() @ COSTS, 1e-7)
        growth = (1 + DECIMALS[end : end + 3]).cumprod()
        held = weights * growth.iloc[-1] / (weights @ growth.iloc[-1])
        value = np.append(1, growth @ BENCHMARK)
        index += list(value[1:] / value[:-1] - 1)
    close(result.benchmark_returns, index)
    close(result.tracking_error, (result.gross_returns - index).std())
    assert 0.012 < result.predicted_tracking_error.iloc[0] < 0.024  # The cap, and a first guess.
    assert "predicted_tracking_error" in result.summary()


@pytest.mark.slow
def test_minimum_variance_takes_caps_and_bounds_by_date_and_ignores_costs():
    result = backtest("minimum_variance", upper=UPPER, cost=COSTS, grid={"max_leverage": [1, 9]})
    for cap, lower in ((1, 0), (9, None)):
        expected = jf.minimum_variance_weights(jf.pca(DECIMALS[9:45], 2), lower, UPPER.iloc[1])
        close(result.weights.loc[(DATES[45], cap)], expected, 1e-7)


@pytest.mark.slow
def test_a_cap_that_fails_is_named_and_the_book_is_kept():
    upper = pd.DataFrame([[1.0] * 16, [0.07] * 16], CHANGES, ASSETS)
    with pytest.warns(jf.FactorWarning, match="2 windows.* none has max_turnover of 0.05"):
        result = backtest(upper=upper, max_turnover=0.05, cost=1e-3)
    growth = (1 + DECIMALS[39:45]).prod() * result.weights.iloc[1]
    close(result.weights.iloc[3], growth / growth.sum())
    assert result.turnover.iloc[2:].tolist() == [0, 0]
    assert result.returns.notna().all()
    risk = jf.portfolio_risk(jf.pca(DECIMALS[9:45], 2), result.weights.iloc[3])
    close(result.model_volatility.iloc[3], risk.volatility)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Held:jaxfactor.FactorWarning")
def test_a_delisting_breaks_neither_the_turnover_nor_its_own_floor():
    returns = DECIMALS.copy()
    returns["A0"] /= 4
    returns.iloc[40:, 0] = np.nan
    terms = {"rule": "minimum_variance", "hold": 3, "max_turnover": 0.05}
    terms["lower"] = pd.Series(0.001, ASSETS)
    result = jf.backtest(jf.pca, returns, 36, k=2, **terms)
    assert (result.weights["A0"] > 0.2).tolist() == [True, True, False, False]
    close(result.turnover.iloc[2:], [2 * result.weights["A0"].iloc[1] + 0.05, 0.05], 0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:NO_PORTFOLIO:jaxfactor.FactorWarning")
def test_the_risk_of_a_book_that_tangency_keeps_follows_a_crash():
    returns = DECIMALS + 0.01
    returns.iloc[36:] = 3 * returns.iloc[36:] - 0.4
    result = jf.backtest(jf.pca, returns, 36, k=2, rule="tangency", lower=0, hold=3)
    assert result.status.iloc[-1] == jf.Status.NO_PORTFOLIO
    risk = jf.portfolio_risk(jf.pca(returns[9:45], 2), result.weights.iloc[-1])
    assert result.model_volatility.iloc[-1] == pytest.approx(risk.volatility, rel=0.25)


def test_terms_that_do_not_cover_the_backtest_are_refused():
    with pytest.raises(ValueError, match=f"upper has no row for the choice on {DATES[35]:%Y-%m}"):
        backtest(upper=UPPER[1:])
    with pytest.raises(ValueError, match="cost is missing for A0"):
        backtest(cost=COSTS.drop("A0"))
    with pytest.raises(ValueError, match="cost is negative for A1"):
        backtest("tangency", cost=COSTS.mask(COSTS.index == "A1", -1))
    with pytest.raises(TypeError, match='max_leverage needs rule="optimal"'):
        backtest("tangency", max_leverage=2)
    with pytest.raises(ValueError, match="max_leverage cannot change by period"):
        backtest(by_period={"max_leverage": SIGNAL})
