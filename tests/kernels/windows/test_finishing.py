"""What an accelerator finishes is what a CPU's threads collect."""

import threading
import warnings
from functools import partial
from itertools import combinations

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfactor as jf
from jaxfactor.kernels.windows import drive, finishing
from tests.data import labelled, simulated
from tests.support.plans import assert_same, failing_above

ONE_SEGMENT, FOUR_SEGMENTS = 2**30, 100_000
both_sizes = pytest.mark.parametrize("memory", [ONE_SEGMENT, FOUR_SEGMENTS])
roll = partial(jf.rolling, jf.apc, window=10, k=2)


@both_sizes
def test_the_results_can_be_written_and_share_no_memory(memory):
    x = simulated(34, 12)
    with jf.execution("accelerator", memory):
        spoiled, models = roll(x), roll(x)
    leaves = jax.tree.leaves(spoiled)
    assert not any(np.shares_memory(*pair) for pair in combinations([x, *leaves], 2))
    for leaf in leaves:
        leaf[...] = 0
    assert_same(models, roll(x))
    assert np.moveaxis(models.loadings, -1, 0).flags.c_contiguous  # As pandas stores a table.


@both_sizes
def test_a_table_gets_the_same_numbers_and_warnings(memory):
    x = simulated(34, 12)
    x[:14, 3], x[20:, 7] = np.nan, 0.5
    found = {}
    for plan in ("cpu", "accelerator"):
        with warnings.catch_warnings(record=True, action="always") as caught:
            with jf.execution(plan, memory):
                models = roll(labelled(x), fields=["loadings"])
            found[plan] = models, sorted(str(note.message) for note in caught)
    assert_same(found["accelerator"][0], found["cpu"][0])
    assert found["accelerator"][1] == found["cpu"][1]
    assert all(any(name in note for note in found["cpu"][1]) for name in ("A3", "A7"))


@pytest.mark.parametrize("memory", [ONE_SEGMENT, 5000])
def test_a_result_keeps_a_dtype_that_numpy_lacks(memory):
    x = simulated(34, 12)
    with jf.execution("accelerator", memory):
        last = jf.rolling(jax.jit(lambda rows: rows[-1].astype(jnp.bfloat16)), x, 10)
    assert last.dtype == jnp.bfloat16
    np.testing.assert_allclose(last.astype(float), x[9:], rtol=2**-8)


def test_running_out_of_memory_after_some_segments_loses_none(monkeypatch):
    calls = []
    second_fails = failing_above(0, finishing._finish, lambda _: len(calls) == 2, calls)
    monkeypatch.setattr(finishing, "_finish", second_fails)
    with jf.execution("accelerator", FOUR_SEGMENTS):
        models = roll(x := simulated(34, 12))
    assert calls[:4] == [False, False, True, False]
    assert_same(models, roll(x))


def test_a_segment_is_fetched_while_the_next_is_computed(monkeypatch):
    compute, fetch = drive._round, finishing._on_host
    rounds, second_began, overlaps = [], threading.Event(), []

    def counted(*arguments):
        rounds.append(arguments[1])
        if len(rounds) == 2:
            second_began.set()
        return compute(*arguments)

    def slow(results):
        overlaps.append(second_began.wait(30))
        return fetch(results)

    monkeypatch.setattr(drive, "_round", counted)
    monkeypatch.setattr(finishing, "_on_host", slow)
    with jf.execution("accelerator", FOUR_SEGMENTS):
        roll(simulated(34, 12))
    assert overlaps == [True] * 4
