import os
import zipfile

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from jaxfactor.wrappers.saving import models
from tests.data import labelled, simulated
from tests.support.models import assert_identical
from tests.support.spellings import SPELLINGS

RETURNS = labelled(simulated(30, 12, gaps=True, noise=0.5))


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
