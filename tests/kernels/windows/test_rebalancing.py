from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from jaxfactor.kernels.windows import rebalancing
from tests.data import central_difference, close, simulated
from tests.support.plans import assert_same
from tests.support.portfolios import DECIMALS

SIGNAL = DECIMALS.rolling(6, 1).mean() / 4
SECTORS = pd.Series(np.tile(["oil", "tech"], 8), DECIMALS.columns)
TERMS = {"lower": 0, "risk_aversion": 20.0, "exposures": SECTORS, "exposure_upper": {"oil": 0.3}}


def optimal(returns, **options):
    return jf.backtest(jf.pca, returns, 36, k=2, rule="optimal", hold=3, cost=1e-3, **options)


@pytest.mark.parametrize("drift", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_each_choice_trades_from_the_holdings_that_are_left(drift):
    result = optimal(
        DECIMALS, by_period={"means": SIGNAL[::-1]}, drift=drift, cost_aversion=0.5, **TERMS
    )
    held = pd.Series(0.0, DECIMALS.columns)
    for i, end in enumerate(range(36, 48, 3)):
        past = DECIMALS[end - 36 : end]
        model = jf.pca(past, 2)
        weights = jf.optimal_weights(model, SIGNAL.iloc[end - 1], previous=held, cost=5e-4, **TERMS)
        close(result.weights.iloc[i], weights, 1e-8)
        close(result.turnover.iloc[i], (weights - held).abs().sum(), 1e-8)
        close(result.model_volatility.iloc[i], jf.portfolio_risk(model, weights).volatility, 1e-8)
        held = weights * (1 + drift * DECIMALS[end : end + 3]).prod()
        held /= held.sum()
    assert 0 < result.mean_turnover < 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Held:jaxfactor.FactorWarning")
def test_an_asset_with_no_mean_or_no_price_is_not_held():
    returns, signal = DECIMALS.copy(), SIGNAL + 0.05 * (DECIMALS.columns < "A10")
    returns.iloc[37:, 0] = signal.iloc[38:, 1] = np.nan
    with pytest.warns(jf.FactorWarning, match="lack a mean or an exposure: A1.$"):
        weights = optimal(returns, means=signal, lower=0, upper=0.3).weights
    close(weights.iloc[0, :2], 0.3)
    assert not weights.iloc[1:, :2].any(axis=None)
    close(weights.sum(axis=1), 1)


@pytest.mark.slow
def test_a_grid_is_its_separate_backtests():
    grid = {"cost_aversion": [0, 3], "min_periods": [5, 6], "upper": [0.1, 0.2, 1]}
    swept = optimal(DECIMALS.to_numpy(), means="model", grid=grid)
    one = optimal(DECIMALS.to_numpy(), means="model", cost_aversion=3, upper=0.2)
    close(swept.returns[:, 1, 0, 1], one.returns)
    assert (swept.mean_turnover[0] > swept.mean_turnover[1]).all()


@pytest.mark.slow
def test_the_gradient_passes_through_the_optimiser_and_the_accounts(x64):
    def sharpe(values):
        means = values[0] * SIGNAL.to_numpy()
        terms = {"means": means, "cost_aversion": values[1], "risk_aversion": 20, "lower": 0}
        return optimal(DECIMALS.to_numpy(), drift=True, **terms).sharpe

    at, both = np.array([1.0, 0.5]), jax.jit(jax.value_and_grad(sharpe))
    slopes = [central_difference(lambda point: both(point)[0], at, x, 1e-6) for x in np.eye(2)]
    close(both(at)[1], slopes, 1e-5)


def test_terms_that_cannot_be_used_are_refused_before_any_fit():
    with pytest.raises(TypeError, match="means must have a value for each asset"):
        optimal(DECIMALS, means=0.01)
    with pytest.raises(ValueError, match="risk_aversion must be above zero"):
        optimal(DECIMALS, risk_aversion=0)


def test_limits_that_no_portfolio_meets_are_named():
    options = {"by_period": {"means": SIGNAL}, "drift": True, "cost_aversion": 0.5, **TERMS}
    message = "window of .*: with a budget of 1 .* oil from -inf to 0.3 and tech from -inf to 0.6"
    with pytest.raises(ValueError, match=message):
        optimal(DECIMALS, **options | {"exposure_upper": {"oil": 0.3, "tech": 0.6}})


@pytest.mark.slow
def test_a_limit_that_fails_in_some_windows_is_named_with_the_first():
    signal = SIGNAL.copy()
    signal.iloc[41:, 1::2] = np.nan
    exposures = pd.DataFrame({"oil": (SECTORS == "oil") * 1.0, "size": np.nan})
    terms = TERMS | {"exposures": exposures, "means": signal}
    with pytest.warns(jf.FactorWarning) as caught:
        result = optimal(DECIMALS, **terms, grid={"budget": [0.2, 1]})
    assert f"window of {result.status.index[2]:%Y-%m}" in str(caught[0].message)
    assert "a budget of 1 and the bounds, none has oil from -inf to 0.3" in str(caught[0].message)
    assert np.array(result.status).tolist() == [[0, 0]] * 2 + [[0, jf.Status.NO_PORTFOLIO]] * 2


@pytest.mark.slow
def test_limits_bind_a_cross_section_models_own_exposures():
    styles = np.random.default_rng(0).normal(size=(16, 2))
    styles = pd.DataFrame(styles, DECIMALS.columns, ["size", "value"])
    terms = {"exposure_lower": {"value": 0.5}, "exposure_upper": {"size": -0.4}, "lower": 0}
    model = {"exposures": styles, "market": True, "standardize": True, "weights": "ols"}
    run = partial(jf.backtest, jf.cross_section_model, DECIMALS, 36, rule="optimal", hold=3)
    fit = jf.cross_section_model(DECIMALS[3:39], **model)
    expected = jf.optimal_weights(fit, exposures=fit.loadings, **terms)
    close(run(**model, **terms).weights.iloc[1], expected, 1e-8)
    close(expected @ fit.loadings[["size", "value"]], [-0.4, 0.5], 1e-8)
    with pytest.raises(ValueError, match="none has value from 9 to inf"):
        run(**model, **terms | {"exposure_lower": {"value": 9}})
    with pytest.raises(ValueError, match="exposure_upper has 1 limits, but there are 3 factors"):
        run(**model, **terms | {"exposure_upper": [0.3]})


@pytest.mark.slow
def test_an_asset_that_lacks_its_latest_exposures_is_named():
    sizes = DECIMALS.rank(axis=1).stack().to_frame("size").assign(one=1.0)
    sizes.loc[(DECIMALS.index[41], "A3"), :] = np.nan
    run = partial(jf.backtest, jf.cross_section_model, DECIMALS, 36, rule="optimal", hold=3)
    with pytest.raises(ValueError, match="pass by_period"):
        run(exposures=sizes)
    with pytest.warns(jf.FactorWarning) as caught:
        weights = run(by_period={"exposures": sizes}).weights["A3"]
    assert any(str(x.message).endswith("lack a mean or an exposure: A3.") for x in caught)
    assert (weights == 0).tolist() == [False, False, True, False]


@pytest.mark.slow
def test_a_long_run_is_cut_into_stretches_that_carry_the_holdings(monkeypatch):
    x, calls, stretch = simulated(62, 12) / 100, [], rebalancing._stretch
    grid = {"risk_aversion": [2, 20, 50], "gamma": [0, 5]}
    options = {"rule": "optimal", "means": x, "cost": 0.002, "hold": 3, "drift": True, "lower": 0}
    whole = jf.backtest(jf.rp_pca, x, 30, k=2, grid=grid, **options)
    monkeypatch.setattr(rebalancing, "_STRETCH_WORK", 200)
    monkeypatch.setattr(rebalancing, "_stretch", lambda *x: calls.append(0) or stretch(*x))
    assert_same(jf.backtest(jf.rp_pca, x, 30, k=2, grid=grid, **options), whole)
    assert len(calls) == 4
