import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxfactor.cli.data import DataOptions
from jaxfactor.cli.report import _command
from jaxfactor.io.risk_free import per_period
from tests.data import close, labelled, shared, simulated

# Six assets are too few to identify these factors' premia, which is not what is tested here.
pytestmark = pytest.mark.filterwarnings(
    "always::jaxfactor.FactorWarning", "ignore:The betas on:jaxfactor.FactorWarning"
)

PANEL = labelled(simulated(60, 8))
RETURNS, FACTORS = PANEL.iloc[:, :6], PANEL.iloc[:, 6:]
YIELD = pd.Series(np.linspace(1, 4, 60), PANEL.index, name="yield")
TEST = "test raw.csv --factors french.csv --out out"


@pytest.fixture(autouse=True)
def _files(run):
    RETURNS.add(YIELD / 12, axis=0).to_csv("raw.csv")
    FACTORS.assign(RF=YIELD / 12).to_csv("french.csv")
    YIELD.to_csv("yield.csv")


def check_alphas(scale=1):
    expected = np.linalg.lstsq(np.column_stack([np.ones(60), FACTORS]), RETURNS)[0][0]
    close(pd.read_csv("out/alphas.csv")["alpha"], scale * expected)


@pytest.mark.parametrize("command", ["test", "fit"])
def test_an_unused_risk_free_column_is_named(run, command):
    line = f"{command} raw.csv --factors french.csv"
    assert "pass --risk-free french.csv:RF" in run(line)[2]
    assert run(f"{line} --risk-free french.csv:RF")[::2] == (0, "")


@pytest.mark.slow
def test_frenchs_portfolios_in_excess(run):
    returns = shared("data/french/25_Portfolios_5x5.csv")
    factors = shared("data/french/F-F_Research_Data_Factors.CSV")
    errors = run(f"test {returns} --factors {factors} --risk-free {factors} --out out")[2]
    assert "risk-free rate is" not in errors
    assert pd.read_csv("out/tests.csv")["statistic"][0] == pytest.approx(3.148, abs=5e-4)


def test_an_annual_yield(run):
    assert "pass --risk-free-annual" in run(f"{TEST} --risk-free yield.csv")[2]
    assert run(f"{TEST} --risk-free yield.csv --risk-free-annual")[::2] == (0, "")
    check_alphas()


@pytest.mark.parametrize(
    ("frequency", "periods"), [("B", 252), ("D", 365), ("W", 52), ("BME", 12), ("QE", 4), ("YE", 1)]
)
def test_periods_in_a_year(frequency, periods):
    panel = pd.DataFrame({"A": 0.0}, pd.date_range("2000", periods=30, freq=frequency))
    close(per_period(YIELD, panel), YIELD / periods)


def test_every_file_is_converted_and_recorded(run):
    line = f"{TEST} --risk-free yield.csv --risk-free-annual --returns-scale 0.01"
    assert "--risk-free-scale 0.01" in run(line)[2]
    assert "--factors-scale 0.01" in run(f"{line} --risk-free-scale 0.01")[2]
    assert run(f"{line} --risk-free-scale 0.01 --factors-scale 0.01")[::2] == (0, "")
    check_alphas(0.01)
    settings = json.loads(Path("out/test.json").read_text())["settings"]
    assert [settings[f"{x}_scale"] for x in ("returns", "factors", "risk_free")] == [0.01] * 3
    assert settings["risk_free_annual"] is True


def test_the_reports_command_repeats_the_flags():
    data = DataOptions(returns_scale=100, risk_free="RF", risk_free_annual=True, max_megabytes=2000)
    flags = "--returns-scale 100 --risk-free RF --risk-free-annual --max-megabytes 2000"
    assert flags in _command(Path("a.csv"), "pca", 2, data)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit raw.csv --factors-scale 100", "needs a file in --factors"),
        ("fit raw.csv --factors raw.csv:A0 --factors-scale 100", "follow --returns-scale"),
        ("fit raw.csv --returns-scale 0", "positive number"),
        ("fit raw.csv --risk-free-annual", "needs a rate"),
        ("fit raw.csv --industry sic", "need --exposures"),
        ("fit raw.csv --max-megabytes 0.001", "--max-megabytes"),
        ("risk raw.csv --weights equal --weights-scale 100", "needs a file in --weights"),
    ],
)
def test_a_flag_that_cannot_apply_is_refused(run, line, message):
    code, _, errors = run(line)
    assert code != 0
    assert message in errors


def test_weights_in_percent(run):
    Path("weights.csv").write_text("asset,weight\nA1,60\nA3,40\n")
    line = "risk returns.csv -k 2 --method apc --weights weights.csv --out out"
    assert "pass --weights-scale 0.01" in run(line)[2]
    assert run(f"{line} --weights-scale 0.01")[::2] == (0, "")
    close(pd.read_csv("out/by_asset.csv", index_col=0).loc[["A1", "A3"], "weight"], [0.6, 0.4])


def test_numeric_industries_are_labels_and_are_not_scaled(run):
    returns, codes, size = labelled(simulated()), np.tile([10, 25], 128), np.arange(256.0)
    pd.DataFrame({"sic": codes, "size": size}, returns.columns.rename("asset")).to_csv("traits.csv")
    options = "--industry sic --exposures-scale 0.01 --regression-weights ols --out out"
    assert run(f"fit returns.csv --exposures traits.csv {options}")[0] == 0
    design = np.column_stack([codes == 10, codes == 25, size / 100])
    factors = pd.read_csv("out/factors.csv", index_col=0)
    close(factors[["10", "25", "size"]], np.linalg.lstsq(design, returns.T)[0].T)
