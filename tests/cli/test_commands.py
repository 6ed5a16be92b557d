import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from tests.data import close, labelled, reference, shared, simulated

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
