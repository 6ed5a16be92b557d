import json
from pathlib import Path

import pandas as pd
import pytest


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
