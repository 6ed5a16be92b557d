"""The estimator of docs/contributing.md, added to a copy of the package as the page says."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.data import labelled, simulated

ROOT = Path(__file__).parents[2]

USE = """
from pathlib import Path
import numpy as np, pandas as pd, pytest
import jaxfactor as jf
from jaxfactor.api import latent
from jaxfactor.cli.main import main

assert Path(latent.__file__).resolve().is_relative_to(Path.cwd().resolve())
returns = jf.read_panel("returns.csv")

def check(factors, panel, cap):
    limit = cap * np.sqrt((panel.to_numpy() ** 2).mean())
    vectors = np.linalg.svd(panel.clip(-limit, limit), full_matrices=False)[0][:, :2]
    np.testing.assert_allclose(np.abs(vectors.T @ np.asarray(factors)), np.eye(2), atol=1e-6)

model = latent.clipped(returns, 2, cap=1.0)
assert model.loadings.index.equals(returns.columns) and model.factors.index.equals(returns.index)
check(model.factors, returns, 1.0)
with pytest.raises(ValueError, match="cap must be"):
    latent.clipped(returns, 2, cap=-1)

fits = jf.rolling(latent.clipped, returns, 40, k=2, step=20, cap=1.0, align=None)
check(fits.factors.loc[returns.index[-1]], returns.tail(40), 1.0)

assert main(["fit", "returns.csv", "-k", "2", "--method", "clipped", "--out", "out"]) == 0
check(pd.read_csv("out/factors.csv", index_col=0), returns, 3.0)
"""


@pytest.mark.slow
def test_one_file_and_one_registration_reach_pandas_rolling_and_the_command_line(tmp_path):
    shutil.copytree(ROOT / "jaxfactor", tmp_path / "jaxfactor")
    page = (ROOT / "docs/contributing.md").read_text("utf-8")
    additions = re.findall(r"^```python\n# (jaxfactor/\S+)\n(.*?)^```", page, re.S | re.M)
    assert [(tmp_path / path).exists() for path, _ in additions] == [False, True]
    for path, code in additions:
        with (tmp_path / path).open("a", encoding="utf-8") as file:
            file.write(code)
    labelled(simulated(60, 32, k=2)).to_csv(tmp_path / "returns.csv")

    settings = os.environ | {"PYTHONPATH": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    edited = [path for path, _ in additions]
    pyright = ["-m", "pyright", "--pythonpath", sys.executable, *edited]
    for arguments in ["-c", USE], pyright:
        done = subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, env=settings, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
