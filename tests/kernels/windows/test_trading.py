"""A backtest's returns, turnover and costs, against a ledger and against `bt`."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from tests.data import check_gradient, close, real, simulated
from tests.support.portfolios import DECIMALS, RETURNS


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "options"), [("minimum_variance", {}), ("tangency", {"lower": 0})]
)
def test_a_backtest_of_a_rule_is_a_loop(rule, options):
    returns = RETURNS + 0.5
    returns.iloc[44:, 2] = np.nan
    terms = {"rule": rule, "hold": 6, "cost": 0.1, "drift": False}
    with pytest.warns(jf.FactorWarning, match="Held 1 asset .* earned nothing: A2"):
        result = jf.backtest(jf.apc, returns, 40, k=2, **terms, **options)
    x, last, net, ratios = returns.to_numpy(), 0, [], []
    for end in range(40, 60, 6):
        model = jf.apc(x[end - 40 : end], 2)
        model = replace(model, residual_variance=model.residual_variance + 0 * x[end - 1])
        weights = getattr(jf, f"{rule}_weights")(model, **options)
        close(result.weights.loc[returns.index[end]], weights, 1e-7)
        gross = np.nan_to_num(x[end : end + 6]) @ weights
        date = returns.index[end]
        close(result.model_volatility[date], jf.portfolio_risk(model, weights).volatility, 1e-7)
        ratios += list(gross / result.predicted_volatility[date])
        net += [gross[0] - 0.1 * np.abs(weights - last).sum(), *gross[1:]]
        last = weights
    close(result.returns, net, 1e-7)
    close([result.volatility, result.bias], [np.std(net, ddof=1), np.std(ratios, ddof=1)], 1e-7)
    assert result.returns.index.equals(returns.index[40:])
    assert f"{np.std(net, ddof=1) * 12**0.5:.4g}" in result.summary().partition("year of 12")[2]


def test_a_function_that_gives_weights_and_a_grid_of_bounds():
    result = jf.backtest(lambda past: np.ones(16) / 16, RETURNS, 40, hold=3)
    close(result.returns, RETURNS.mean(axis=1)[40:])
    assert (result.turnover.iloc[0], result.mean_turnover) == (1, 0)
    swept = jf.backtest(
        jf.pca, RETURNS, 55, rule="minimum_variance", k=1, grid={"upper": [1 / 16, 1]}
    )
    close(swept.returns[1 / 16], RETURNS.mean(axis=1)[55:])
    with pytest.raises(ValueError, match="need a rule"):
        jf.backtest(jf.pca, RETURNS, 40, k=1, hold=3)


@jax.jit
def tilted(past):
    """Long and short, and not fully invested."""
    return 0.05 + 3 * jnp.nan_to_num(past[-1])


def ledger(weights, later, hold, cost):
    """Money in each asset and in cash, period by period."""
    money, cash, owed, returns, turnover = np.zeros(later.shape[1]), 1.0, 0.0, [], []
    for t, row in enumerate(later):
        worth = cash + money.sum()
        if t % hold == 0:
            turnover.append(np.abs(weights[t // hold] - money / worth).sum())
            money, owed = worth * weights[t // hold], owed + cost * turnover[-1]
            cash = worth - money.sum()
        if np.isnan(row).all():
            returns.append(np.nan)
            continue
        money = money * (1 + np.nan_to_num(row))
        returns.append((cash + money.sum()) / worth - 1 - owed)
        owed = 0
    return returns, turnover


@pytest.mark.filterwarnings("ignore:Held:jaxfactor.FactorWarning")
@pytest.mark.parametrize("hold", [1, 5])
def test_drifting_holdings_equal_a_ledger(hold):
    returns = DECIMALS.copy()
    returns.iloc[[29, 30, 39]] = returns.iloc[33:, 2] = np.nan
    result = jf.backtest(tilted, returns, 24, hold=hold, cost=0.01, drift=True)
    earned, turnover = ledger(result.weights.to_numpy(), returns.to_numpy()[24:], hold, 0.01)
    close(result.returns, earned)
    close(result.turnover, turnover)
    assert "Holdings drift" in result.summary()
    constant = jf.backtest(tilted, returns, 24, hold=hold, cost=0.01, drift=False)
    close((constant.gross_returns - constant.returns).sum(), 0.01 * constant.turnover.sum())
    assert "Weights are constant" in constant.summary()


@pytest.mark.filterwarnings("ignore:Held:jaxfactor.FactorWarning")
@pytest.mark.slow
def test_the_accounts_are_those_of_bt_on_real_prices_with_a_delisting():
    bt = pytest.importorskip("bt")
    prices = real("stocks/sp500_daily_prices.csv")
    prices = prices[prices.count(axis=1) > 100].iloc[:400]
    is_unbroken = prices.iloc[0].notna() & (prices.notna() == prices.bfill().notna()).all()
    delisted = prices.columns[is_unbroken & prices.count().between(100, 350)][:2]
    assert len(delisted)
    prices = prices[[*delisted, *prices.dropna(axis=1).columns[:8]]]

    def inverse_volatility(past):
        weights = 1 / past.std()[past.iloc[-1].notna()]
        return weights / weights.sum()

    returns = (prices / prices.shift() - 1).iloc[1:]
    with pytest.warns(jf.FactorWarning, match=f"Held .* {delisted[0]}"):
        result = jf.backtest(inverse_volatility, returns, 60, hold=21, cost=0.001, drift=True)
    # `bt` trades at the close before each holding period. A dead stock keeps its last price.
    targets = result.weights.set_axis(
        prices.index[prices.index.get_indexer(result.weights.index) - 1]
    )

    def values(rate):
        strategy = bt.Strategy("s", [bt.algos.WeighTarget(targets), bt.algos.Rebalance()])
        engine = bt.Backtest(
            strategy,
            prices.ffill(),
            integer_positions=False,
            commissions=lambda quantity, price: rate * abs(quantity) * price,
        )
        engine.run()
        return engine.strategy.values

    free, charged = values(0), values(0.001)
    close(result.gross_returns, free.pct_change()[result.returns.index], 1e-9)
    paid = 1 - charged.iloc[-1] / free.iloc[-1]
    ours = 1 - (1 + result.returns).prod() / (1 + result.gross_returns).prod()
    close(ours, paid, 0.01)  # `bt` also trades to pay its fees.


@pytest.mark.filterwarnings("ignore:Held:jaxfactor.FactorWarning")
def test_drift_refuses_percent_and_reports_ruin():
    with pytest.raises(ValueError, match=r"as decimals, but A\d+ has -\d.* at 2000-01-31"):
        jf.backtest(tilted, 100 * DECIMALS, 24, drift=True)
    returns = DECIMALS.copy()
    returns.iloc[25] = -0.9
    with pytest.warns(jf.FactorWarning, match="loses all its value"):
        result = jf.backtest(lambda past: jnp.full(16, 1 / 8), returns, 24, hold=5, drift=True)
    assert list(np.flatnonzero(result.returns.isna())) == [2, 3, 4]


@pytest.mark.filterwarnings("ignore:Held:jaxfactor.FactorWarning")
@pytest.mark.slow
def test_the_gradient_of_drifting_accounts(x64):
    def sharpe(size):
        rule = lambda past: 0.05 + size * past[-1]  # noqa: E731
        return jf.backtest(rule, jnp.asarray(DECIMALS), 24, hold=5, cost=0.01, drift=True).sharpe

    check_gradient(sharpe, 3.0, 1.0, 1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Held:jaxfactor.FactorWarning")
def test_a_weight_that_is_nan_or_unmatched_is_no_zero():
    returns = DECIMALS.copy()
    returns.iloc[:30, 3] = 0.01
    with pytest.warns(jf.FactorWarning) as caught:
        result = jf.backtest(lambda past: 1e-3 / (past.max() - past.min()), returns, 24, hold=5)
    assert "NO_PORTFOLIO in 2 windows" in str(caught[0].message)
    assert "NaN or infinite for 1 asset: A3" in str(caught[1].message)
    assert list(result.status) == [jf.Status.NO_PORTFOLIO] * 2 + [0] * 3
    assert list(result.returns.isna()) == [True] * 10 + [False] * 14
    for run in (
        lambda rule: jf.backtest(rule, DECIMALS, 24),
        lambda x: jf.holdout_volatility(x, DECIMALS),
    ):
        with pytest.raises(ValueError, match="the returns lack: 0, 1"):
            run(lambda past: pd.Series(np.ones(16)))
    model = jf.pca(jnp.asarray(DECIMALS), 1)
    assert np.isnan(jf.portfolio_risk(model, jnp.ones(16).at[0].set(np.nan)).volatility)


def test_an_expanding_window_states_the_risk_of_its_own_periods():
    x, options = simulated(44, 12), {"k": 2, "rule": "minimum_variance"}
    expanding = jf.backtest(jf.pca, x, 40, expanding=True, **options)
    first, last = (jf.backtest(jf.pca, x, window, **options) for window in (40, 43))
    close(expanding.value_at_risk[0], first.value_at_risk[0], 1e-6)
    close(expanding.model_volatility[-1], last.model_volatility[0], 1e-6)


@pytest.mark.filterwarnings("ignore:(Held|NO_PORTFOLIO|In some):jaxfactor.FactorWarning")
@pytest.mark.parametrize("drift", [True, False])
def test_a_window_whose_rule_fails_keeps_the_book(drift):
    returns = DECIMALS.copy()
    returns.iloc[[28, 33], 0] = -0.5

    @jax.jit
    def failing(past):
        return jnp.where(past[-1, 0] == -0.5, jnp.nan, tilted(past))

    result = jf.backtest(failing, returns, 24, hold=5, cost=0.01, drift=drift)
    longer = jf.backtest(failing, returns, 24, hold=15, cost=0.01, drift=drift)
    assert list(result.status[1:3]) == [jf.Status.NO_PORTFOLIO] * 2
    close(result.returns[:16], longer.returns[:16])
    close(result.turnover[:4], [longer.turnover.iloc[0], 0, 0, longer.turnover.iloc[1]])


def test_a_cost_means_drift_and_percent_is_told_both_ways_out():
    close(
        *(jf.backtest(tilted, DECIMALS, 24, cost=0.01, **x).returns for x in ({}, {"drift": True}))
    )
    for percent in (100 * DECIMALS, 100 * DECIMALS.abs()):
        with pytest.raises(ValueError, match=r"Divide percent by 100.* drift=False"):
            jf.backtest(tilted, percent, 24, cost=1)


def test_the_summary_fits_on_a_screen_and_has_the_largest_drawdown():
    @jax.jit
    def equal(past):
        return jnp.ones_like(past[0]) / 16

    value = np.append(1, (1 + DECIMALS[2:].mean(axis=1)).cumprod())
    deepest = max(1 - value[i:].min() / value[i] for i in range(len(value)))
    for unit in (1, 100):
        lines = jf.backtest(equal, unit * DECIMALS, 2).summary().splitlines()
        assert len(lines) <= 24
        assert f"max_drawdown {unit * deepest:.6g}" in [" ".join(x.split()) for x in lines]
