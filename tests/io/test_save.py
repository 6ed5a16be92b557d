import json
import os
import shutil
import zipfile
from dataclasses import fields

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from dateutil import tz

import jaxfactor as jf
from jaxfactor.storage import models
from jaxfactor.storage.labels import rebuilt
from tests.data import close, labelled, simulated
from tests.frames.spellings import SPELLINGS
from tests.promises.digest import RELEASES

RETURNS = labelled(simulated(30, 12, gaps=True, noise=0.5))


def assert_identical(found, model):
    for field in fields(model):
        mine, expected = getattr(found, field.name), getattr(model, field.name)
        assert type(mine) is type(expected), field.name
        if isinstance(expected, pd.DataFrame):
            pd.testing.assert_frame_equal(mine, expected, check_exact=True)
        elif isinstance(expected, pd.Series):
            pd.testing.assert_series_equal(mine, expected, check_exact=True)
        else:
            np.testing.assert_array_equal(mine, expected, strict=True)


MODELS = {
    "numpy": lambda: jf.pca(RETURNS.to_numpy(), 2),
    "jax": lambda: jf.pca(jnp.asarray(RETURNS.to_numpy(), "float32"), 2),
    "no factors": lambda: jf.pca(RETURNS, 0),
    "rolling": lambda: jf.rolling(jf.pca, RETURNS, 28, k=1),
    "exposures": lambda: jf.cross_section_model(
        RETURNS, np.random.default_rng(0).normal(size=(30, 12, 2))
    ),
    "mixed names": lambda: jf.pca(RETURNS.set_axis(["NA", 7, ("a", 1), *"bcdefghij"], axis=1), 2),
    "levels": lambda: jf.pca(
        RETURNS.set_axis(pd.MultiIndex.from_product([[*"ab"], range(6)]), axis=1), 2
    ),
    "categories": lambda: jf.pca(RETURNS.set_axis(pd.CategoricalIndex(RETURNS.columns), axis=1), 2),
    **{
        name: lambda spell=spell: jf.pca(RETURNS.set_axis(spell(RETURNS.index)), 2)
        for name, spell in SPELLINGS.items()
    },
}


@pytest.mark.parametrize("name", MODELS)
def test_a_model_comes_back_whole(tmp_path, name):
    model = MODELS[name]()
    model.save(tmp_path / "model")
    assert_identical(jf.load(tmp_path / "model"), model)


def test_a_failed_save_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    (model := jf.pca(RETURNS, 2)).save(path := tmp_path / "model.npz")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", lambda _: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            model.varimax().save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert_identical(jf.load(path), model)


def test_damaged_pickled_and_later_files_are_refused(tmp_path, monkeypatch):
    jf.pca(RETURNS, 2).save(path := tmp_path / "model.npz")
    with zipfile.ZipFile(path) as archive:
        assert all(name.endswith(".npy") for name in archive.namelist())
    monkeypatch.setattr(models, "FORMAT_VERSION", 0)
    with pytest.raises(ValueError, match="format 1, which needs a newer"):
        jf.load(path)
    path.write_bytes(path.read_bytes()[:-100])
    np.savez(tmp_path / "objects.npz", header=np.array([{}]))
    for file in (path, tmp_path / "objects.npz"):
        with pytest.raises(ValueError, match="damaged, or is not a saved model"):
            jf.load(file)


@pytest.mark.parametrize("name", ["fit", "fit_observed"])
def test_the_releases_folders_open(name):
    folder = RELEASES[0] / "commands" / name
    model, record = jf.load(folder), json.loads((folder / "model.json").read_text())
    close(model.loadings, pd.read_csv(folder / "loadings.csv", index_col=0), 1e-14)
    close(model.factor_mean, model.factors.mean())
    assert (model.method, model.status.name) == (record["method"], record["status"])
    assert model.fitted().index.equals(model.factors.index)
    close(jf.minimum_variance_weights(model).sum(), 1)


def test_risk_takes_a_saved_model_or_a_folder(tmp_path, monkeypatch, capsys):
    from jaxfactor.cli.main import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxfactor.runtime.cache.keep_programs", lambda: None)
    labelled(simulated(30, 12)).rename(columns={"A0": "=A0"}).to_csv("returns.csv")
    assert main(["fit", "returns.csv", "-k", "2", "--out", "new"]) == 0
    shutil.copytree("new", "old", ignore=shutil.ignore_patterns("*.npz"))
    assert_identical(jf.load("old"), jf.load("new"))
    outputs = []
    for source in (["returns.csv", "-k", "2"], ["new"], ["old"], ["new/model.npz"]):
        capsys.readouterr()
        assert main(["risk", *source, "--weights", "minimum-variance"]) == 0
        outputs.append(capsys.readouterr().out)
    assert len({output.partition("Contributions")[2] for output in outputs}) == 1
    assert main(["risk", "new", "--weights", "equal", "-k", "3"]) == 1


@pytest.mark.parametrize("zone", [tz.tzutc(), tz.tzoffset("X", -3600)])
def test_a_dateutil_zone_keeps_its_instants_and_its_clock(tmp_path, zone):
    model = jf.pca(labelled(simulated()).tz_localize(zone), 2)
    model.save(tmp_path / "model.npz")
    dates = jf.load(tmp_path / "model.npz").factors.index
    assert [x.isoformat() for x in dates] == [x.isoformat() for x in model.factors.index]


@pytest.mark.parametrize(
    "name", ["tzfile('/usr/share/zoneinfo/Asia/Tokyo')", "pytz.FixedOffset(540)"]
)
def test_a_zone_that_was_saved_as_a_python_call_opens(name):
    parts = {"kind": "dates", "values": "a", "zone": name, "freq": None, "name": None}
    dates = rebuilt(parts, {"a": np.array(["2020-01-31"], "M8[s]")})
    assert dates[0].isoformat() == "2020-01-31T09:00:00+09:00"
