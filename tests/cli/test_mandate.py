import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from tests.data import close, labelled, simulated
from tests.support.commands import table
from tests.support.portfolios import RETURNS

SECTORS = pd.Series(np.tile(["oil", "tech"], 8), RETURNS.columns, name="sector")
FLAGS = "-k 2 --lower 0 --cost 0.05 --limit-on sectors.csv --exposure-upper oil=0.2 --out out"
TERMS = {"lower": 0, "cost": 0.05, "exposures": SECTORS, "exposure_upper": {"oil": 0.2}}


@pytest.fixture
def files(run):
    RETURNS.to_csv("returns.csv")
    SECTORS.rename_axis("asset").to_csv("sectors.csv")


@pytest.mark.slow
def test_risk_of_optimal_weights_with_simulated_tails(run, files):
    pd.Series({"A1": 1.0}, name="weight").rename_axis("asset").to_csv("now.csv")
    code, out, _ = run(
        f"risk returns.csv --weights optimal --means model --previous now.csv {FLAGS}"
    )
    assert code == 0
    model = jf.pca(RETURNS, 2)
    weights = jf.optimal_weights(model, RETURNS.mean(), previous={"A1": 1}, **TERMS)
    close(table("out/by_asset.csv")["weight"][RETURNS.columns], weights, 1e-7)
    simulated = jf.portfolio_risk(model, weights, history=RETURNS).value_at_risk
    close(table("out/totals.csv").loc["value_at_risk", "historical"], simulated, 1e-7)
    assert "by filtered historical simulation" in out
    assert f"{simulated:.3g}"[:-1] in out.partition("\nvalue_at_risk")[2].partition("\n")[0]
    assert (
        out.index("holdout_volatility_today")
        < out.index("holdout_value_at")
        < out.index("\nvolatility")
    )


@pytest.mark.slow
def test_a_backtest_of_the_optimal_rule_with_means_by_date(run, files):
    (signal := RETURNS.rolling(6, 1).mean()).to_csv("signal.csv")
    assert (
        run(
            f"backtest returns.csv --window 50 --rule optimal --means signal.csv {FLAGS} --no-drift"
        )[0]
        == 0
    )
    expected = jf.backtest(
        jf.pca, RETURNS, 50, k=2, rule="optimal", means=signal, drift=False, **TERMS
    )
    close(table("out/weights.csv"), expected.weights, 1e-7)


@pytest.mark.slow
def test_both_commands_take_the_caps(run, files):
    caps = {"max_leverage": 1.1, "max_volatility": 0.6}
    flags = "-k 2 --max-leverage 1.1 --max-volatility 0.6 --benchmark equal --means model --out out"
    code, out, _ = run(f"risk returns.csv --weights optimal --risk-aversion 0.01 {flags}")
    terms = {"risk_aversion": 0.01, "benchmark": np.full(16, 1 / 16)} | caps
    weights = jf.optimal_weights(jf.pca(RETURNS, 2), RETURNS.mean(), **terms)
    assert code == 0
    close(table("out/by_asset.csv")["weight"][RETURNS.columns], weights, 1e-7)
    assert out.index("holdout_tracking_error") < out.index("holdout_volatility")
    flags = "-k 2 --window 50 --rule minimum-variance --max-turnover 0.01 --out held"
    assert run(f"backtest returns.csv {flags}")[0] == 0
    close(table("held/turnover.csv")[1:], np.full((9, 1), 0.01))


@pytest.mark.slow
def test_the_first_figure_follows_a_recent_storm(run):
    labelled(simulated(500, 16) * np.repeat([1, 3], [460, 40])[:, None]).to_csv("storm.csv")
    assert run("risk storm.csv --weights minimum-variance --max-leverage 1.2 --out out")[0] == 0
    totals = table("out/totals.csv")["value"]
    assert totals.iloc[0] > max(1.3 * totals["holdout_volatility"], totals["volatility"])


def test_the_options_need_the_optimal_rule(run):
    assert "need --weights optimal" in run("risk returns.csv --weights equal --budget 0")[2]
    assert "need --rule optimal" in run("backtest returns.csv --window 9 -k 1 --means model")[2]
