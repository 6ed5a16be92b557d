import pandas as pd
import pytest


@pytest.mark.slow
def test_weak_factors(run):
    assert run("study weak-factors --replications 6")[0] == 0
    table = pd.read_csv("results/weak-factors/results.csv")
    assert table.query("factor == 1")["correlation"].min() > 0.99
    weak = table.query("factor == 2 and variance == 0.05 and sharpe == 0.6").set_index("gamma")
    assert weak.loc[10, "correlation"] > weak.loc[-1, "correlation"] + 0.1
