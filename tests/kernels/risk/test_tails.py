import jax
import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom, chi2

import jaxfactor as jf
from jaxfactor.kernels.risk.tails import exceedances
from tests.data import central_difference, close, labelled, real, simulated
from tests.support.portfolios import RETURNS

WEIGHTS = np.linspace(-0.05, 0.175, 16)


def by_hand(returns, level):
    decay, variance, scores = (
        0.5 ** (1 / max(min(len(returns), 252) / 22, 4)),
        np.mean(returns**2),
        [],
    )
    for value in returns:
        scores.append(value / variance**0.5)
        variance = decay * variance + (1 - decay) * value**2
    losses = -np.sort(scores) * variance**0.5
    tail = len(returns) * (1 - level)
    shortfall = (losses[: int(tail)].sum() + tail % 1 * losses[int(tail)]) / tail
    return np.quantile(losses, level, method="weibull"), shortfall


@pytest.mark.parametrize("level", [0.9, 0.96])
def test_the_tails_are_those_of_a_loop_and_their_parts_add_up(level):
    risk = jf.portfolio_risk(jf.pca(RETURNS, 2), WEIGHTS, level=level, history=RETURNS[::-1])
    close(
        [risk.value_at_risk, risk.expected_shortfall], by_hand(RETURNS.to_numpy() @ WEIGHTS, level)
    )
    for name in ("value_at_risk", "expected_shortfall"):
        by_factor = getattr(risk, f"{name}_by_factor").sum() + getattr(risk, f"{name}_specific")
        close([getattr(risk, f"{name}_by_asset").sum(), by_factor], [getattr(risk, name)] * 2)


def test_a_gap_is_filled_by_the_model_and_an_empty_period_is_skipped():
    model, history = jf.pca(RETURNS, 2), RETURNS.copy()
    whole = jf.portfolio_risk(model, {"A3": 1.0}, history=history).expected_shortfall
    history.iloc[:-3, 3] = np.nan
    listed = jf.portfolio_risk(model, {"A3": 1.0}, history=history).expected_shortfall
    assert 0.6 < listed / whole < 1.6
    history = RETURNS.copy()
    history.iloc[7] = np.nan
    found = jf.portfolio_risk(model, WEIGHTS, history=history).value_at_risk
    close(found, by_hand(history.dropna().to_numpy() @ WEIGHTS, 0.95)[0])


@pytest.mark.parametrize(("scale", "ratio"), [(100, "100"), (0.01, "0.01")])
def test_a_history_in_other_units_than_the_model_is_warned_of(scale, ratio):
    model = jf.pca(RETURNS, 2)
    history = scale * (RETURNS - RETURNS.mean()) * (60 / 59) ** 0.5
    with pytest.warns(jf.FactorWarning, match=f"history is {ratio} times as volatile"):
        jf.portfolio_risk(model, WEIGHTS, history=history)


def test_a_history_too_short_for_the_level_is_warned_of():
    with pytest.warns(jf.FactorWarning, match="needs 99 periods of history, and there are 60"):
        jf.portfolio_risk(jf.pca(RETURNS, 2), WEIGHTS, level=0.99, history=RETURNS)


@pytest.mark.slow
def test_the_gradient_in_the_weights(x64):
    model = jf.pca(RETURNS.to_numpy(), 2)

    @jax.jit
    def shortfall(weights):
        return jf.portfolio_risk(model, weights, history=RETURNS.to_numpy()).expected_shortfall

    direction = np.cos(np.arange(16.0))
    close(
        jax.grad(shortfall)(WEIGHTS) @ direction,
        central_difference(shortfall, WEIGHTS, direction),
        1e-6,
    )


@pytest.mark.parametrize("count", [0, 3, 9])
def test_kupiecs_test_is_a_ratio_of_binomial_likelihoods(x64, count):
    returns = np.append(np.where(np.arange(200) < count, -2.0, 1.0), np.nan)
    statistic = 2 * (binom.logpmf(count, 200, count / 200) - binom.logpmf(count, 200, 0.01))
    close(exceedances(returns, np.ones(201), 0.99), [count / 200, chi2.sf(statistic, 1)])


@pytest.mark.slow
def test_a_backtest_states_each_windows_value_at_risk_times_its_record():
    returns = labelled(simulated(60, 16))
    result = jf.backtest(jf.pca, returns, 40, k=2, rule="minimum_variance", hold=5, level=0.8)
    scores, stated = [], []
    for i, end in enumerate(range(40, 60, 5)):
        past, weights = returns[end - 40 : end], result.weights.iloc[i]
        earned, model = (past @ weights).to_numpy(), jf.pca(past, 2)
        recent = pd.Series([np.mean(earned**2), *earned**2]).ewm(halflife=4, adjust=False).mean()
        hidden = 2.5 / 40 * (weights.abs() @ model.residual_variance**0.5) ** 2
        guess = (result.model_volatility.iloc[i] ** 2 + hidden) / recent.iloc[-1]
        quick, calm = (
            (np.sum(np.square(scores)) + n * prior - np.sum(scores) ** 2 / (5 * i + n))
            / (5 * i + n)
            for n, prior in ((6, guess), (50, 1))
        )
        stated.append(by_hand(earned, 0.8)[0] * max(quick, min(calm, 1)) ** 0.5)
        scores += list(result.gross_returns[5 * i :][:5] / recent.iloc[-1] ** 0.5)
    close(result.value_at_risk, stated)
    own = jf.backtest(
        lambda past, **_: jf.pca(past, 2), returns, 40, rule="minimum_variance", hold=5, level=0.8
    )
    close(own.value_at_risk, stated)
    assert result.exceedance_rate == np.mean(-result.gross_returns > np.repeat(stated, 5))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")
def test_equal_weights_on_the_ftse_have_the_risk_that_is_stated():
    returns = real("stocks/ftse_daily.csv.gz")["2003":"2012"]
    rule = {"rule": "optimal", "benchmark": np.full(64, 1 / 64), "hold": 21, "level": 0.99}
    result = jf.backtest(jf.risk_model, returns, 252, **rule)
    close(result.weights.median(), 1 / 64)
    assert 0.9 < result.bias < 1.1
    assert 0.005 < result.exceedance_rate < 0.02


def test_only_a_gap_in_a_holding_can_cost_a_period():
    model, history, held = jf.pca(RETURNS, 2), RETURNS.copy(), {"A0": 0.5, "A1": 0.5}
    history.iloc[30:, 2:] = np.nan
    expected = by_hand(RETURNS[["A0", "A1"]].mean(axis=1).to_numpy(), 0.95)[0]
    close(jf.portfolio_risk(model, held, history=history).value_at_risk, expected)
    with pytest.warns(jf.FactorWarning, match="Skipped 30 periods of history"):
        found = jf.portfolio_risk(model, {"A2": 1}, history=history).value_at_risk
    close(found, by_hand(RETURNS["A2"][:30].to_numpy(), 0.95)[0])


def test_the_half_life_stops_growing_with_the_history_and_can_be_set():
    x = np.random.default_rng(0).normal(size=(2000, 16))
    x[-40:] *= 3
    model = jf.pca(x[-60:], 2)
    long, short, slow = (
        jf.portfolio_risk(model, WEIGHTS, history=past, half_life=half_life).value_at_risk
        for past, half_life in ((x, None), (x[-252:], None), (x, 500))
    )
    assert long == pytest.approx(short, rel=0.2)
    assert slow < 0.5 * long


@pytest.mark.slow
def test_the_parts_are_eulers_even_with_gaps():
    model, history = jf.pca(RETURNS, 2), RETURNS.copy()
    history.iloc[-15:, 0] *= 4
    history.iloc[:30, 5] = np.nan

    def risk(weights):
        return jf.portfolio_risk(model, weights, history=history)

    slopes = [
        central_difference(lambda x: risk(x).expected_shortfall, WEIGHTS, step, 1e-7)
        for step in np.eye(16)
    ]
    close(risk(WEIGHTS).expected_shortfall_by_asset, WEIGHTS * slopes, 1e-6)


@pytest.mark.slow
def test_observed_factors_have_their_own_losses_and_are_guessed_in_other_periods():
    rng = np.random.default_rng(0)
    factors = labelled(rng.normal(size=(400, 3)))
    fund = factors[["A0"]] + 0.3 * rng.normal(size=(400, 1))
    model = jf.time_series_model(fund[:200], factors[:200])

    def market_share(history, **given):
        risk = jf.portfolio_risk(model, {"A0": 1}, history=history, half_life=200, **given)
        return risk.expected_shortfall_by_factor["A0"] / risk.expected_shortfall

    close(market_share(fund[:200]), market_share(fund[:200], factors=factors))
    for history in (fund[:200], fund[200:], fund[200:].to_numpy()):
        assert market_share(history) == pytest.approx(1 / 1.09, abs=0.08)
