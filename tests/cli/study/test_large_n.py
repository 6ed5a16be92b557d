import json
from pathlib import Path

import pandas as pd
import pytest

import jaxfactor as jf
from tests.data import labelled, simulated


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
