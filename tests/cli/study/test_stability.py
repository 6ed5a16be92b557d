import numpy as np
import pandas as pd

from tests.data import labelled


def test_the_stability_of_a_count(run):
    rng = np.random.default_rng(0)
    labelled(
        rng.normal(size=(14, 2)) @ rng.normal(0, 9, (2, 256)) + rng.normal(size=(14, 256))
    ).to_csv("returns.csv")
    assert run("study stability returns.csv --halves 5 --complete")[0] == 0
    table = pd.read_csv("results/stability/results.csv")
    assert set(table["check"]) == {"max_k", "halves"}
    assert table.sort_values("share").groupby("check")["k"].last().tolist() == [2, 2]
