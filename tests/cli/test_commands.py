import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from jaxfactor.cli import report
from tests.data import ESTIMATORS, close, labelled, reference, shared, simulated

RETURNS = labelled(simulated())


def table(path, levels=1):
    return pd.read_csv(path, index_col=list(range(levels)))


def test_fit_chooses_k_and_says_how(run):
    code, out, _ = run("fit returns.csv --method apc")
    assert code == 0
    assert "Chose k = 2 by Onatski's edge distribution" in out


def test_count_draws_the_scree_plot(run):
    assert run("count returns.csv --methods ed er --plot scree.png --out out")[0] == 0
    assert table("out/counts.csv").loc["ed", "k"] == 2
    assert Path("scree.png").read_bytes().startswith(b"\x89PNG")


def test_a_factor_in_the_same_file_is_made_an_excess_return_too(run):
    file = shared("data/berndt/berndtInvest.csv")
    assert run(f"test {file} --risk-free RKFREE --factors {file}:MARKET --out out")[0] == 0
    close(table("out/tests.csv").loc["GRS", "statistic"], reference()["grs_excess"]["statistic"])


def test_rolling_and_backtest(run):
    assert run("rolling returns.csv --window 28 -k 2 --method apc --out out")[0] == 0
    close(
        table("out/loadings.csv", 2).abs().loc["2002-06-30"], jf.apc(RETURNS[2:], 2).loadings.abs()
    )
    assert (
        run("backtest returns.csv --window 24 -k 2 --method rp-pca --gammas -1 10 --out out")[0]
        == 0
    )
    expected = jf.backtest(jf.rp_pca, RETURNS, 24, k=2, grid={"gamma": [-1, 10]})
    close(table("out/returns.csv"), expected.returns)
    assert "too long" in run("backtest returns.csv --window 30 -k 2")[2]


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
@pytest.mark.filterwarnings("default::jaxfactor.FactorWarning")
def test_the_report_is_self_contained_escaped_and_reproducible(run):
    frame = labelled(simulated(30, 12, noise=0.5)).rename(columns={"A0": "<script>x()</script>"})
    frame.assign(A1=np.nan).to_csv("returns.csv")
    assert run("report returns.csv --splits 2 -k 2 --drop A2")[0] == 0
    html, tags = Path("report.html").read_text(), []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(html)
    assert not {"script", "link"} & {tag for tag, _ in tags}
    assert [own["src"][:5] for _, own in tags if "src" in own] == ["data:"] * 4
    assert re.search("Left out 1 asset.*A1", html)
    assert run(re.search("<pre>jaxfactor (fit .*?)</pre>", html)[1])[0] == 0
    assert len(table("out/loadings.csv")) == 11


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


def test_fred_md_is_transformed_by_its_codes(run):
    changes = labelled(simulated(40, 6) / 100)
    levels = changes.cumsum().assign(A0=changes["A0"], A1=np.exp(changes["A1"].cumsum()))
    rows = levels.to_csv(header=False, date_format="%m/01/%Y")
    Path("fred.csv").write_text(f"sasdate,A0,A1,A2,A3,A4,A5\nTransform:,1,5,2,2,2,2\n{rows}")
    assert run("fit fred.csv --fred-md -k 1 --out out")[0] == 0
    kept = changes.to_numpy()[2:]
    first = np.linalg.svd((kept - kept.mean(0)) / kept.std(0))[0][:, 0]
    close(abs(np.corrcoef(table("out/factors.csv")["F1"], first)[0, 1]), 1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Heywood case")
def test_the_demo_shows_that_weighting_helps(run):
    code, out, _ = run("demo --assets 400")
    assert code == 0
    fits = {name: float(mean) for name, mean in re.findall(r"^(\w+) +(0\.\d+) ", out, re.M)}
    assert set(fits) == set(ESTIMATORS)
    assert fits["hfa_x"] > fits["apc"] > 0.3


def test_count_leads_with_one_answer_and_says_what_it_did_not_do(run):
    code, out, _ = run("count returns.csv")
    assert code == 0
    assert out.startswith("Use 2 factors, the count of Onatski's edge distribution. It allows")
    assert re.search("^ck +Connor and Korajczyk's test +not run, since it is slow", out, re.M)
    assert re.search("^lr .* does not apply: it needs more periods", out, re.M)
    out = run("count returns.csv --methods er me")[1]
    k = jf.count_factors(simulated(), method="er").k
    assert len(re.findall(f"Use {k} factors?, the count of Ahn", out)) == 1
    assert re.search(r"^me .* \d", out, re.M)


def test_fit_prints_the_betas_on_observed_factors(run):
    returns = labelled(simulated(30, 3))
    returns.to_csv("returns.csv")
    out = run("fit returns.csv --factors returns.csv:A0")[1]
    beta = returns.cov().loc["A0", "A2"] / returns["A0"].var()
    assert re.search(f"^A2 +{beta:.4g} ", out, re.M)


def test_estimators_within_their_errors_are_tied_and_the_simplest_is_used():
    scores = {"mean_r2": [0.9521, 0.9517, 0.94], "mean_r2_se": [0.0025] * 3}
    validation = pd.DataFrame(scores, ["mlfa", "apc_x", "pca"])
    assert report._verdict(validation, list(validation.index)).startswith("apc_x and mlfa are tied")
    assert report._verdict(validation, ["mlfa", "pca"]) == "The best is mlfa."
    reasons = report._not_tried(labelled(simulated(30, 12)), validation, ["mlfa", "pca"])
    assert "hfa was not tried: it needs 50 assets in each half, and there are 6." in reasons
    assert "apc_x failed too often" in reasons


def test_the_report_names_its_table(run):
    text = labelled(simulated(30, 4, noise=0.5)).to_csv()
    Path("two.csv").write_text(f"Value weighted\n{text}\nEqual weighted\n{text}")
    assert run("report two.csv --table equal -k 0")[0] == 0
    assert "table 2 of 2, &#x27;Equal weighted" in Path("report.html").read_text()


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


@pytest.mark.slow
def test_the_test_command_gives_what_the_functions_do(run):
    returns, factors = labelled(simulated(60, 8)), labelled(simulated(60, 2, seed=1), "M")
    returns.to_csv("returns.csv")
    factors.to_csv("factors.csv")
    options = "-k 2 --bootstrap 50 --block 3 --sharpe M0,A1 --out out"
    assert run(f"test returns.csv --factors factors.csv {options}")[0] == 0
    close(pd.read_csv("out/three_pass.csv")["premia"], jf.three_pass(returns, factors, 2).premia)
    fit = (
        jf.fama_macbeth(returns, factors).r_squared,
        jf.hj_distance(returns, factors).squared_distance,
    )
    close(pd.read_csv("out/fit.csv")["value"][:2], fit)
    upper = jf.bootstrap(jf.pca, returns, 0, 50, k=2, block=3).upper.loadings
    close(pd.read_csv("out/loadings.csv")["upper"], upper.stack(), 1e-7)
    first, second = (x.mean() / x.std() for x in (factors["M0"], returns["A1"]))
    close(pd.read_csv("out/sharpe.csv")["estimate"], [first, second, first - second])
    assert "two columns" in run("test returns.csv --factors factors.csv --sharpe M0")[2]
