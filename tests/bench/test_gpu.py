"""`python -m bench gpu` when things go wrong. CI runs the whole command too."""

import json
import sys
from importlib.machinery import ModuleSpec
from types import SimpleNamespace

import jax
import numpy as np
import pytest

from bench.gpu import command, jobs, rows, worker
from bench.stand_ins import UsersJit, only_compiling, replayed
from tests.support.faulty_jobs import Faulty, reports_and_hangs

MACHINE = {"is_small": True, "memory": 2**25, "bandwidth": 1e9, "link": 1e8, "float64_rate": 1e10}


@pytest.mark.slow
def test_each_fault_is_recorded_and_the_next_job_runs(tmp_path, monkeypatch, capsys):
    names, file, seen = ["crashes", "wrong", "nan", "rival fails", "sound"], tmp_path / "f.json", []
    monkeypatch.setattr(command, "all_jobs", lambda _: list(map(Faulty, names)))
    monkeypatch.setattr(command, "print_row", lambda _: seen.append(json.loads(file.read_text())))
    assert command.main(["--json", str(file), "--seconds", "900"]) == 1
    assert [(len(x["rows"]), len(x["not_reached"])) for x in seen] == [
        (n + 1, 4 - n) for n in range(5)
    ]
    found = seen[-1]["rows"]
    assert [list(x["failures"]) for x in found] == [["process"], ["ours"], ["ours"], ["plain"], []]
    assert found[1]["ours"]["error"] == pytest.approx(1e-3)
    assert found[3]["ours"]["error"] == 0
    assert "rival fails, plain. MemoryError: no room" in capsys.readouterr().err


@pytest.mark.slow
def test_a_task_is_stopped_at_the_deadline_and_no_job_begins_after(tmp_path):
    workers = command.Workers(tmp_path, 20)
    assert "stopped after 1 s" in workers.run(reports_and_hangs, limit=1)["process_failure"]
    assert workers.run(reports_and_hangs, limit=3600) == {"early": 1, "is_cut_short": True}
    assert list(command.measured(workers, [Faulty("sound")], MACHINE, 2, 60)) == []


def test_a_row_sets_the_time_against_the_slowest_resource():
    found = {"fits": 100, "ours_seconds": 0.5, "plain_seconds": 2.0, "numpy_rate": 20.0}
    on_device, from_host = (jobs.Rolling("pca", 9, 1000, 5, x) for x in (False, True))
    row = rows.make_row(on_device, MACHINE, found)
    assert row["ours"]["over_floor"] == pytest.approx(0.005 / (88_000 / 1e9))
    assert rows.cells(row)[-3:] == ["4", "", "10"]
    assert rows.floor(from_host, MACHINE) == pytest.approx(88_000 / 1e8)
    products = 60 * 60 * 500 + 6 * 60 * 500
    slow_products = MACHINE | {"float64_rate": 1e9}
    assert rows.floor(jobs.Experiment("apc", 500), slow_products) == pytest.approx(products / 1e9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "job", [jobs.Experiment("apc", 100), jobs.Rolling("pca", 60, 100, 40, True)]
)
def test_cupy_is_timed_on_the_same_fits(job, monkeypatch):
    waits, device = [], SimpleNamespace(synchronize=lambda: waits.append(1))
    own = {"asnumpy": np.asarray, "cuda": SimpleNamespace(Device=lambda: device)}
    cupy = SimpleNamespace(**vars(np) | own | {"__spec__": ModuleSpec("cupy", None)})
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    monkeypatch.setattr(jax.config, "update", lambda *_: None)
    found = {}
    with jax.enable_x64(), jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        worker.measure_cupy(found.update, job, MACHINE)
    assert waits
    assert found["cupy_seconds"] > 0
    assert found["cupy_error"] < 1e-9


def test_the_stand_ins_run_no_program():
    runs = []
    program = UsersJit(lambda x: (jax.debug.callback(lambda: runs.append(1)), x + 1)[1])
    with only_compiling():
        assert program(np.ones(2, "float32")).tolist() == [0, 0]
    again = replayed(lambda: program(np.ones(2, "float32")))
    assert again().tolist() == again().tolist() == [2, 2]
    jax.effects_barrier()
    assert runs == [1]
