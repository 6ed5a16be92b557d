import io
import json
import sys
import threading

import jax
import numpy as np
import pytest

import jaxfactor as jf
from jaxfactor.experiments import checkpoint, chunks, drive
from jaxfactor.experiments.tally import Tally

GRID = {"size": [2, 3], "noise": [1.0, 2.0]}


def experiment(key, size=2, noise=1.0):
    return noise * jax.random.uniform(key, (size,)).sum()


def run(replications=30, grid=GRID, experiment=experiment, **options):
    return jf.monte_carlo(experiment, 0, replications, grid=grid, chunk_size=8, **options)


def assert_same(found, expected):
    jax.tree.map(np.testing.assert_array_equal, found, expected)


@pytest.fixture
def added(monkeypatch):
    """The number of replications in each chunk that was run."""
    counts, add = [], Tally.add
    monkeypatch.setattr(Tally, "add", lambda *x: counts.append(add(*x)) or counts[-1])
    return counts


@pytest.mark.parametrize("reduce", [None, "mean"])
@pytest.mark.parametrize(("grid", "programs", "version"), [(None, 1, 2), (GRID, 2, 3)])
def test_a_finished_run_is_extended(tmp_path, added, grid, programs, version, reduce):
    options = {"grid": grid, "reduce": reduce, "checkpoint": tmp_path / "run.npz"}
    run(13, **options)
    extended = run(30, **options)
    assert sum(added) == 30 * programs
    assert_same(extended, run(30, grid, reduce=reduce))
    with pytest.raises(ValueError, match="holds 30 replications, which is more than 13"):
        run(13, **options)
    with np.load(options["checkpoint"]) as archive:
        assert json.loads(archive["header"].item())["format"] == version


@pytest.mark.parametrize("chunks_done", [2, 6])
def test_a_design_resumes_after_ctrl_c(tmp_path, monkeypatch, added, chunks_done):
    def interrupted(tally, rows):
        if len(added) == chunks_done:
            raise KeyboardInterrupt
        return add(tally, rows)

    add, clock = Tally.add, type("Clock", (), {"monotonic": lambda: 10.0 * len(added)})
    with monkeypatch.context() as patch:
        patch.setattr(drive, "time", clock)
        patch.setattr(Tally, "add", interrupted)
        with pytest.raises(KeyboardInterrupt):
            run(checkpoint=tmp_path / "run.npz")
    resumed = run(checkpoint=tmp_path / "run.npz")
    assert sum(added) == 2 * 30
    assert_same(resumed, run())


@pytest.mark.parametrize("same_build", [True, False])
def test_a_checkpoint_of_another_design_is_refused(tmp_path, monkeypatch, same_build):
    def changed_at_one_size(key, size, noise):
        return experiment(key, size, noise) + 1 if size == 3 else experiment(key, size, noise)

    path, grid = tmp_path / "run.npz", GRID | {"noise": {"low": 1.0, "high": 2.0}}
    first, content = run(grid=grid, checkpoint=path), path.read_bytes()
    if not same_build:
        monkeypatch.setattr(checkpoint, "_build", lambda: "a later release")
    for options, reason in [
        ({"grid": None}, "differs in its grid .*, not none"),
        ({"grid": grid | {"size": [2, 4]}}, r"differs in its grid .*\[2, 3\].*\[2, 4\]"),
        ({"grid": dict(reversed(grid.items()))}, "differs in its grid"),
        ({"grid": grid | {"noise": {"low": 1.0, "high": 2.0 + 1e-9}}}, "other data"),
        ({"grid": grid, "experiment": changed_at_one_size}, "another experiment"),
    ]:
        with pytest.raises(ValueError, match=reason):
            run(checkpoint=path, **options)
    assert_same(run(grid=grid, checkpoint=path), first)
    assert path.read_bytes() == content


def test_the_programs_of_a_design_compile_side_by_side(monkeypatch):
    def compute(*arguments):
        if next(calls) < 2:
            both.wait(30)  # This breaks unless two threads are here at once.
        return plain(*arguments)

    both, calls, plain = threading.Barrier(2), iter(range(99)), chunks._compute
    monkeypatch.setattr(chunks.os, "cpu_count", lambda: 2)
    monkeypatch.setattr(chunks, "_compute", compute)
    assert run().shape == (30, 2, 2)


def test_one_bar_counts_the_replications_at_every_point(monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setenv("TERM", "xterm")
    run()
    assert "120/120" in stream.getvalue()
