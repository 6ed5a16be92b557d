import json
import shutil

import pandas as pd
import pytest

import jaxfactor as jf
from tests.data import close, labelled, simulated
from tests.promises.digest import RELEASES
from tests.support.models import assert_identical


@pytest.mark.parametrize("name", ["fit", "fit_observed"])
def test_the_releases_folders_open(name):
    folder = RELEASES[0] / "commands" / name
    model, record = jf.load(folder), json.loads((folder / "model.json").read_text())
    close(model.loadings, pd.read_csv(folder / "loadings.csv", index_col=0), 1e-14)
    close(model.factor_mean, model.factors.mean())
    assert (model.method, model.status.name) == (record["method"], record["status"])
    assert model.fitted().index.equals(model.factors.index)
    close(jf.minimum_variance_weights(model).sum(), 1)


@pytest.mark.slow
def test_risk_takes_a_saved_model_or_a_folder(tmp_path, monkeypatch, capsys):
    from jaxfactor.cli.main import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxfactor.kernels.runtime.cache.keep_programs", lambda: None)
    labelled(simulated(30, 12)).rename(columns={"A0": "=A0"}).to_csv("returns.csv")
    assert main(["fit", "returns.csv", "-k", "2", "--out", "new"]) == 0
    shutil.copytree("new", "old", ignore=shutil.ignore_patterns("*.npz"))
    assert_identical(jf.load("old"), jf.load("new"))
    outputs = []
    for source in (["returns.csv", "-k", "2"], ["new"], ["old"], ["new/model.npz"]):
        capsys.readouterr()
        assert main(["risk", *source, "--weights", "minimum-variance"]) == 0
        outputs.append(capsys.readouterr().out)
    tables = [output.partition("Contributions")[2] for output in outputs]
    assert len(set(tables[1:])) == 1
    # Only the tails differ, since with returns they are simulated.
    assert len({str([line.split()[:3] for line in x.splitlines()]) for x in tables}) == 1
    assert main(["risk", "new", "--weights", "equal", "-k", "3"]) == 1
