import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxfactor as jf
from jaxfactor.experiments import checkpoint
from tests.data import close, simulated
from tests.experiments.worker import experiment
from tests.support.experiments import shifted


@pytest.mark.parametrize("same_build", [True, False])
def test_a_checkpoint_of_another_configuration_is_refused(tmp_path, monkeypatch, same_build):
    path = tmp_path / "run.npz"
    first = jf.monte_carlo(shifted(1.0), 0, 20, checkpoint=path)
    content = path.read_bytes()
    if not same_build:
        monkeypatch.setattr(checkpoint, "_build", lambda: "a later release")
    for arguments in [(shifted(2.0), 0, 20), (shifted(1.0), 1, 20), (shifted(1.0), 0, 19)]:
        with pytest.raises(ValueError, match="left as it is"):
            jf.monte_carlo(*arguments, checkpoint=path)
    np.testing.assert_array_equal(jf.monte_carlo(shifted(1.0), 0, 20, checkpoint=path), first)
    assert path.read_bytes() == content


def test_a_checkpoint_resumes_in_a_release_that_takes_fewer_iterations(tmp_path, monkeypatch):
    def counting(steps, name):
        return lambda key: {"draw": jax.random.normal(key), name: jax.numpy.int32(steps)}

    for name in ("iterations", "most_iterations"):
        jf.monte_carlo(counting(9, name), 0, 20, checkpoint=tmp_path / name)
    monkeypatch.setattr(checkpoint, "_build", lambda: "a later release")
    resumed = jf.monte_carlo(counting(7, "iterations"), 0, 20, checkpoint=tmp_path / "iterations")
    assert (resumed["iterations"] == 9).all()
    with pytest.raises(ValueError, match="another experiment"):
        jf.monte_carlo(counting(7, name), 0, 20, checkpoint=tmp_path / name)


@pytest.mark.slow
def test_splits_of_hfa_x_are_known_by_their_data_in_a_later_release(tmp_path, monkeypatch):
    splits = partial(jf.split_half, k=1, estimators=["hfa_x"], splits=2, checkpoint=tmp_path)
    first = splits(x := simulated(30, 200))
    monkeypatch.setattr(checkpoint, "_build", lambda: "a later release")
    monkeypatch.setattr(checkpoint, "same_numbers", lambda *_: False)  # Another fixed point.
    assert splits(x).equals(first)
    with pytest.raises(ValueError, match="other data"):
        splits(2 * x)
    with pytest.raises(ValueError, match="differs in its tol"):
        splits(x, tol=1e-3)


def test_a_file_that_is_no_checkpoint_is_left_alone(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(ValueError, match="not a checkpoint"):
        jf.monte_carlo(experiment, 0, 5, checkpoint=tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "mine"


def test_a_stored_checkpoint_of_format_1_resumes(tmp_path):
    path = shutil.copy(Path(__file__).with_name("format_1.npz"), tmp_path)
    resumed = jf.monte_carlo(shifted(1.0), 0, 100, reduce="mean", checkpoint=path)
    close(resumed.mean, jf.monte_carlo(shifted(1.0), 0, 100).mean(axis=0))


@pytest.mark.parametrize("same_build", [True, False])
def test_a_checkpoint_of_other_data_is_refused(tmp_path, monkeypatch, same_build):
    def splits(panel):
        return jf.split_half(panel, 1, ["apc"], splits=3, checkpoint=tmp_path)

    def draws(panel):
        def total(key):
            return jax.random.normal(key, (30,)) @ panel

        return jf.monte_carlo(total, 0, 5, checkpoint=tmp_path / "draws.npz")

    x = simulated(30, 16)
    first = splits(x), draws(x)
    content = {path: path.read_bytes() for path in tmp_path.iterdir()}
    if not same_build:
        monkeypatch.setattr(checkpoint, "_build", lambda: "a later release")
    last_bit, slightly = x.copy(), x.copy()
    last_bit[7, 7], slightly[7, 7] = np.nextafter(x[7, 7], 9), x[7, 7] + 1e-4
    for call, other in ((splits, last_bit), (draws, last_bit if same_build else slightly)):
        with pytest.raises(ValueError, match=r"other data.*left as it is"):
            call(other)
    assert splits(x.copy()).equals(first[0])
    np.testing.assert_array_equal(draws(x.copy()), first[1])
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == content


@pytest.mark.slow
@pytest.mark.parametrize("reduce", [None, "mean"])
def test_a_checkpoint_of_models_from_before_they_said_safeguarded(tmp_path, monkeypatch, reduce):
    def experiment(key):
        returns = jax.random.normal(key, (200, 1)) + jax.random.normal(key, (200, 5))
        return jf.mlfa(returns.at[-9:, 0].set(np.nan), 1)

    options = {"reduce": reduce, "checkpoint": tmp_path / "run.npz"}
    with monkeypatch.context() as patch:
        patch.setattr("jaxfactor.experiments.checkpoint._build", lambda: "earlier")
        old = jf.monte_carlo(
            lambda key: replace(experiment(key), safeguarded=None, periods_absent=None),
            0,
            3,
            **options,
        )
    new = jf.monte_carlo(experiment, 0, 3, **options)
    old, new = (x.mean if reduce else x for x in (old, new))
    np.testing.assert_array_equal(new.loadings, old.loadings)
    assert not new.safeguarded.any()


def test_a_checkpoint_notices_a_changed_callback_and_expands_a_tilde(tmp_path, monkeypatch):
    def run(shift):
        def draw(key):
            shape, number = jax.ShapeDtypeStruct((), "f4"), jax.random.uniform(key, dtype="f4")
            return jax.pure_callback(lambda x: x + shift, shape, number, vmap_method="sequential")

        return jf.monte_carlo(draw, 0, 9, checkpoint="~/run.npz")

    monkeypatch.setenv("HOME", str(tmp_path))
    assert (run(0) == run(0)).all()
    assert (tmp_path / "run.npz").exists()
    with pytest.raises(ValueError, match="another experiment"):
        run(1)
