import pandas as pd
import pytest

from tests.data import close


@pytest.mark.slow
def test_jones(run):
    assert run("study jones -k 3 --replications 10 --out out")[0] == 0
    spanning = pd.read_csv("out/spanning.csv").pivot_table("least_r2", "scenario", "estimator")
    gain = spanning["hfa"] - spanning["apc"]
    assert abs(gain["homoskedastic"]) < 0.01
    assert gain[["heteroskedastic", "block"]].min() > 0.01
    convergence = pd.read_csv("out/convergence.csv").set_index("iterations")["mean_r2"]
    close(convergence[5], convergence[100], 0.002)
