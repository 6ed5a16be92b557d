"""Real processes: killed, with several devices, and in a cluster on the loopback interface."""

import json
import os
import socket
import subprocess
import sys
import threading
import time
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfactor as jf
from jaxfactor.experiments import chunks
from jaxfactor.kernels.runtime.tracing import traced_anew
from tests.data import close
from tests.experiments.worker import experiment
from tests.support.plans import failing_above


@pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")
@pytest.mark.parametrize("most", [0, 32])
def test_running_out_of_memory_halves_the_replications(monkeypatch, most):
    work, sizes = partial(jf.monte_carlo, jax.random.normal, 0, 100), []
    expected = work()
    failing = failing_above(most, chunks._compute, lambda x: x[1].lanes, sizes)
    monkeypatch.setattr(chunks, "_compute", failing)
    with jf.execution("accelerator"):
        if most:
            close(work(), expected, 1e-14)
        else:
            with pytest.raises(RuntimeError, match="Out of memory"):
                work()
    assert sizes[:3] == [128, 64, 32]


def plan_on_accelerator(experiment, replications, memory=45 * 2**30):
    with jax.enable_x64(), jf.execution("accelerator"):
        program = traced_anew(experiment, jax.random.key(0))
        return chunks.make_plan(program, replications, memory, None)


def test_nearby_counts_of_replications_share_a_program(monkeypatch):
    plans = []
    compute = chunks._compute
    monkeypatch.setattr(chunks, "_compute", lambda *x: plans.append(x[1]) or compute(*x))
    with jf.execution("accelerator"):
        draws = [jf.monte_carlo(jax.random.bits, 0, count) for count in (70, 100, 128)]
    assert len(set(plans)) == 1
    expected = jax.vmap(lambda i: jax.random.bits(jax.random.fold_in(jax.random.key(0), i)))
    with jax.enable_x64():
        for found in draws:
            np.testing.assert_array_equal(found, expected(jnp.arange(128))[: len(found)])


def test_a_long_run_has_one_capped_width():
    plans = {plan_on_accelerator(jax.random.normal, n)[:2] for n in (20_000, 10**6 + 1, 10**9)}
    assert plans == {(16_384, 1)}


@pytest.mark.parametrize(("rows", "matrices", "lanes"), [(32, 1, 4096), (33, 1, 487), (33, 4, 121)])
def test_the_width_leaves_room_for_the_eigensolvers_workspace(rows, matrices, lanes):
    def spectra(key):
        return jnp.linalg.eigvalsh(jax.random.uniform(key, (matrices, rows, rows)))

    # A matrix of 33 rows takes 2 MiB, beside twelve times its own 8,712 bytes.
    assert plan_on_accelerator(spectra, 4000, 2**30).lanes == lanes


def test_a_chunk_is_fetched_while_the_next_is_computed(monkeypatch):
    began, overlaps = [threading.Event() for _ in range(4)], []

    class Buffer:
        shape = 1, 1, 8

        def __init__(self, number):
            self.number = number

        def __array__(self, *_, **__):
            if self.number < 3:
                overlaps.append(began[self.number + 1].wait(30))
            return np.full(self.shape, float(self.number))

    def compute(experiment, plan, key, firsts, batches):
        began[number := int(firsts[0]) // 8].set()
        return Buffer(number)

    monkeypatch.setattr(chunks, "_compute", compute)
    with jf.execution("accelerator"):
        rows = jf.monte_carlo(jax.random.normal, 0, 32, chunk_size=8)
    assert overlaps == [True] * 3
    assert rows.tolist() == np.repeat(range(4), 8).tolist()


def start(*arguments, **environment):
    command = [sys.executable, Path(__file__).with_name("worker.py"), *map(str, arguments)]
    return subprocess.Popen(command, env=os.environ | environment)


def finish(*processes):
    try:
        assert [process.wait(120) for process in processes] == [0] * len(processes)
    finally:
        for process in processes:
            process.kill()


def check(path):
    expected = jf.monte_carlo(experiment, 7, 5003)
    with np.load(path) as result:
        np.testing.assert_array_equal(result["bits"], expected["bits"])
        np.testing.assert_allclose(result["draw"], expected["draw"], rtol=1e-13)


@pytest.mark.slow
def test_a_killed_run_resumes(tmp_path):
    out, checkpoint = tmp_path / "out.npz", tmp_path / "run.npz"
    process = start(out, checkpoint)
    while not checkpoint.exists() and process.poll() is None:
        time.sleep(0.005)
    process.kill()
    process.wait()
    with np.load(checkpoint) as saved:
        assert 0 < json.loads(saved["header"].item())["done"] < 5003
    finish(start(out, checkpoint))
    check(out)


@pytest.mark.slow
def test_several_devices(tmp_path):
    finish(start(tmp_path / "out.npz", "", JAX_NUM_CPU_DEVICES="3"))
    check(tmp_path / "out.npz")


@pytest.mark.slow
def test_two_processes(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    finish(*(start(tmp_path / f"{i}.npz", "", port, i) for i in range(2)))
    check(tmp_path / "0.npz")
    check(tmp_path / "1.npz")


def test_batches_of_eigenproblems_on_several_cpu_devices_do_not_hang():
    script = """
import jax, jaxfactor as jf
def experiment(key):
    panels = jax.random.normal(key, (16, 60, 100))
    return jax.vmap(lambda x: jf.apc(x, 3, balanced=True).factors)(panels)
assert abs((jf.monte_carlo(experiment, 0, 32) ** 2).sum(axis=2) - 1).max() < 1e-9
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "4"}
    finish(subprocess.Popen([sys.executable, "-c", script], env=environment))


@pytest.fixture
def slow_batches(monkeypatch):
    """Each call's count of batches, by a clock on which a batch takes a fifth of a second."""
    counts, compute = [], chunks._compute
    monkeypatch.setattr(chunks, "cores", lambda: 1)
    monkeypatch.setattr(chunks, "time", SimpleNamespace(perf_counter=lambda: sum(counts) / 5))
    monkeypatch.setattr(chunks, "_compute", lambda *x: counts.append(int(x[-1])) or compute(*x))
    return counts


def test_slow_replications_run_in_brief_calls_and_keep_their_draws(slow_batches):
    def experiment(key):
        return jax.random.normal(key, (40_000,))[:2]

    found = jf.monte_carlo(experiment, 0, 25, chunk_size=9)
    assert max(slow_batches) == 2
    assert sum(slow_batches) == 25
    with jax.enable_x64():
        expected = [experiment(jax.random.fold_in(jax.random.key(0), i)) for i in range(25)]
    np.testing.assert_allclose(found, expected, rtol=1e-12)
