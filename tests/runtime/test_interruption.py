"""Ctrl-C cannot stop a call to XLA, so calls are brief, and nothing waits for them."""

import threading
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxfactor as jf
from jaxfactor.runner import chunks
from jaxfactor.runtime.threads import in_order


def test_an_interruption_does_not_wait_for_the_calls_in_flight():
    began, released, ended = (threading.Event() for _ in range(3))

    def work(_):
        began.set()
        released.wait(60)
        ended.set()

    def items():
        yield 0
        began.wait(60)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(in_order(work, items(), 2))
    assert not ended.is_set()
    released.set()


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
