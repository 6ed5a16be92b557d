import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from tests.data import close, labelled, real, simulated


@pytest.mark.slow
def test_large_n_on_a_users_panel_resumes_from_its_checkpoint(run):
    returns = labelled(simulated(60))
    returns.to_csv("returns.csv")
    jf.pca(returns, 2).factors.to_csv("factors.csv")
    line = (
        "study large-n returns.csv --factors factors.csv --assets 200 --cases 4 --rho 0 "
        "--tails normal --panels balanced --replications 3 --checkpoint saved --out out"
    )
    assert run(line)[0] == 0
    first = Path("out/results.csv").read_text()
    record = json.loads(Path("out/study.json").read_text())
    assert record["files"] == ["table2.csv", "results.csv", "figure05-case4a-balanced-T60.png"]
    assert pd.read_csv("out/results.csv")["r2"].min() > 0.8
    assert run(line)[0] == 0
    assert Path("out/results.csv").read_text() == first
    assert "differs in its key" in run(f"{line} --seed 1")[2]


@pytest.mark.slow
def test_jones(run):
    assert run("study jones -k 3 --replications 10 --out out")[0] == 0
    spanning = pd.read_csv("out/spanning.csv").pivot_table("least_r2", "scenario", "estimator")
    gain = spanning["hfa"] - spanning["apc"]
    assert abs(gain["homoskedastic"]) < 0.01
    assert gain[["heteroskedastic", "block"]].min() > 0.01
    convergence = pd.read_csv("out/convergence.csv").set_index("iterations")["mean_r2"]
    close(convergence[5], convergence[100], 0.002)


@pytest.mark.slow
def test_weak_factors(run):
    assert run("study weak-factors --replications 6")[0] == 0
    table = pd.read_csv("results/weak-factors/results.csv")
    assert table.query("factor == 1")["correlation"].min() > 0.99
    weak = table.query("factor == 2 and variance == 0.05 and sharpe == 0.6").set_index("gamma")
    assert weak.loc[10, "correlation"] > weak.loc[-1, "correlation"] + 0.1


def test_split_half_gives_the_known_figures_on_weekly_returns():
    table = jf.split_half(real("stocks/weekly_1618.csv"), 3, ["apc", jf.apc_x], splits=12)
    assert (abs(table["mean_r2"] - [0.63, 0.87]) < 0.005 + 4 * table["mean_r2_se"]).all()


@pytest.mark.slow
def test_rp_pca_tabulates_what_separate_calls_give(run):
    returns = labelled(simulated(60, 8)).set_axis(
        [f"{x}_{n}" for x in "abcd" for n in (1, 10)], axis=1
    )
    returns.to_csv("returns.csv")
    assert run("study rp-pca returns.csv -k 2 --window 48 --out out")[0] == 0
    table = pd.read_csv("out/table2.csv").set_index("model")
    close(table.loc["rp_pca", "sharpe_out"], jf.backtest(jf.rp_pca, returns, 48, k=2).sharpe)
    portfolios = np.column_stack(
        [returns.mean(axis=1), returns.iloc[:, 1::2].to_numpy() - returns.iloc[:, ::2]]
    )
    last = pd.read_csv("out/figure12.csv").query("model == 'rp_pca' and portfolios == 5")
    close(
        last["correlation"], jf.generalized_correlations(jf.rp_pca(returns, 2).factors, portfolios)
    )


@pytest.mark.slow
def test_onatski_finds_that_ic1_counts_too_many_under_correlated_noise(run):
    code, out, _ = run("study onatski --parts table4 --methods ic1 ed --replications 8 --out out")
    assert code == 0
    assert "Table 4: the mean count" in out
    means = pd.read_csv("out/results.csv").set_index(["method", "rho", "beta"])["mean"].sort_index()
    assert abs(means["ed"].iloc[0] - 3) < 0.5
    assert abs(means["ic1"].iloc[0] - 3) < 0.5
    assert means["ic1"].iloc[-1] > means["ed"].iloc[-1] + 2
    assert "figure2.png" in json.loads(Path("out/study.json").read_text())["files"]


def test_the_stability_of_a_count(run):
    rng = np.random.default_rng(0)
    labelled(
        rng.normal(size=(14, 2)) @ rng.normal(0, 9, (2, 256)) + rng.normal(size=(14, 256))
    ).to_csv("returns.csv")
    assert run("study stability returns.csv --halves 5 --complete")[0] == 0
    table = pd.read_csv("results/stability/results.csv")
    assert set(table["check"]) == {"max_k", "halves"}
    assert table.sort_values("share").groupby("check")["k"].last().tolist() == [2, 2]
