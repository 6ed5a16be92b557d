import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from tests.data import close, labelled, simulated
from tests.support.commands import RETURNS, table


def test_risk_with_exposures_from_a_file(run):
    traits = pd.DataFrame(
        {"sector": np.tile(["oil", "tech"], 128), "size": np.arange(256.0)}, RETURNS.columns
    )
    traits.rename_axis("asset").to_csv("traits.csv")
    Path("weights.csv").write_text("asset,weight\nA7,60%\nA3,40%\n")
    line = "risk returns.csv --exposures traits.csv --market --weights weights.csv"
    assert run(f"{line} --shock market=-5 --out out")[0] == 0
    model = jf.cross_section_model(RETURNS, traits, market=True)
    close(
        table("out/by_factor.csv")["volatility"].sum(),
        jf.portfolio_risk(model, {"A7": 0.6, "A3": 0.4}).volatility,
    )
    Path("weights.csv").write_text("asset,weight\nXYZ,1\n")
    assert "model lacks: XYZ" in run(line)[2]


@pytest.mark.slow
@pytest.mark.filterwarnings("always::jaxfactor.FactorWarning")
@pytest.mark.parametrize("rule", ["equal", "minimum-variance", "tangency"])
def test_chosen_weights_leave_out_assets_that_no_longer_trade(run, rule):
    returns = labelled(simulated(60, 8))
    returns.iloc[-5:, 3] = np.nan
    returns.to_csv("returns.csv")
    code, _, errors = run(f"risk returns.csv -k 2 --weights {rule} --benchmark {rule} --out out")
    assert code == 0
    assert re.match(r"warning: Gave no weight to 1 asset .*: A3\.\n", errors)
    assert errors.count("A3") == 1
    model, alive = jf.pca(returns, 2), returns.columns.drop("A3")
    loadings = model.loadings.loc[alive].to_numpy()
    covariance = loadings @ model.factor_covariance.to_numpy() @ loadings.T
    covariance += np.diag(model.residual_variance[alive])
    means = model.alpha[alive].to_numpy() + loadings @ model.factor_mean.to_numpy()
    weights = table("out/by_asset.csv")["weight"]
    assert weights["A3"] == 0
    expected = {
        "equal": np.ones(7),
        "minimum-variance": np.linalg.solve(covariance, np.ones(7)),
        "tangency": np.linalg.solve(covariance, means),
    }[rule]
    close(weights[alive] / weights.sum(), expected / expected.sum())


@pytest.mark.slow
def test_risk_takes_the_risk_model_unasked_and_shows_the_holdout_figure(run):
    returns = labelled(simulated(60, 16))
    returns.to_csv("returns.csv")
    code, out, _ = run("risk returns.csv --weights minimum-variance --lower 0 --out out")
    assert code == 0
    assert out.startswith("Using risk_model")

    def rule(past):
        return jf.minimum_variance_weights(jf.risk_model(past), lower=0)

    close(table("out/by_asset.csv")["weight"][returns.columns], rule(returns), 1e-7)
    honest = table("out/totals.csv").loc["holdout_volatility", "value"]
    close(honest, jf.holdout_volatility(rule, returns), 1e-7)
    code, out, _ = run(
        "backtest returns.csv --window 50 --method risk-model --rule minimum-variance --hold 5"
    )
    assert code == 0
    assert "mean_turnover" in out
    assert "For a year of 12 periods" in out
