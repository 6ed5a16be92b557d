"""mypy and pyright infer the types that the calls really give."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

SOURCE = """
import jax
import numpy as np
import pandas as pd
from typing_extensions import assert_type

import jaxfactor as jf

def least_variance(window: pd.DataFrame) -> pd.Series:
    return jf.minimum_variance_weights(jf.risk_model(window))

def use(frame: pd.DataFrame, array: np.ndarray, device: jax.Array) -> None:
    model = jf.pca(frame, "auto")
    assert_type(model.loadings, pd.DataFrame)
    assert_type(model.alpha, pd.Series)
    assert_type(jf.grs_test(frame, frame).p_value, float)
    assert_type(jf.pca(array, 2).alpha, np.ndarray)
    assert_type(jf.pca(device, 2).loadings, jax.Array)
    assert_type(jf.grs_test(device, device).p_value, jax.Array)
    assert_type(jf.rolling(jf.pca, frame, 60, k=2).alpha, pd.DataFrame)
    jf.rolling(lambda window: {"mean": window.mean()}, frame, 60)["mean"]
    assert_type(jf.backtest(jf.pca, frame, 60, k=2), jf.Backtest[pd.DataFrame])
    assert_type(jf.backtest(jf.pca, frame, 60, k=2).sharpe, float)
    assert_type(jf.backtest(jf.pca, array, 60, grid={"k": [1, 2]}).sharpe, np.ndarray)
    by_rule = jf.backtest(jf.risk_model, frame, 60, rule="minimum_variance")
    assert_type(by_rule, jf.PortfolioBacktest[pd.DataFrame])
    assert_type(jf.backtest(least_variance, frame, 60), jf.PortfolioBacktest[pd.DataFrame])
    assert_type(jf.optimal_weights(model, cost=0.1, exposures=frame, exposure_upper=1), pd.Series)
    assert_type(jf.covariance(model).dense(), pd.DataFrame)
    assert_type(jf.covariance(model).variances(), pd.Series)
    jf.pca("returns.csv", 3)  # rejected
    jf.pca(frame, "three")  # rejected
"""


# A silent mypy skips the bodies of the package's functions, as it does where that is installed.
CHECKERS = [["mypy", "--follow-imports=silent"], ["pyright", "--pythonpath", sys.executable]]


@pytest.mark.slow
@pytest.mark.parametrize("command", CHECKERS, ids=lambda x: x[0])
def test_types_follow_the_input(command, tmp_path):
    pytest.importorskip(command[0])
    (path := tmp_path / "usage.py").write_text(SOURCE)
    report = subprocess.run(
        [sys.executable, "-m", *command, str(path)],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
        check=False,
    )
    flagged = {int(line) for line in re.findall(r"usage\.py:(\d+)\S* (?:- )?error", report.stdout)}
    lines = enumerate(SOURCE.splitlines(), 1)
    assert flagged == {i for i, line in lines if "# rejected" in line}, (
        report.stdout + report.stderr
    )
