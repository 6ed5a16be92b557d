"""Computing consecutive replications, on whatever hardware there is."""

import math
import os
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental import multihost_utils

from jaxfactor.kernels.runtime import batching
from jaxfactor.kernels.runtime.compiling import ON_EACH_CORE, ONE_CALL, Compiled
from jaxfactor.kernels.runtime.plan import ExecutionPath, devices, is_out_of_memory, path
from jaxfactor.kernels.runtime.sharding import map_devices, on_each_device
from jaxfactor.kernels.runtime.threads import cores, in_order
from jaxfactor.kernels.runtime.tracing import Program

Experiment = Callable[[Array], Any]

_CHUNK_BYTES = 2**21
_LARGEST_CHUNK = 8192
_SMALLEST_CHUNK = 12  # Each call allocates its working memory afresh.
_FEWEST_CHUNKS = 128  # For each worker, so that progress is smooth.
_SECONDS_IN_A_CALL = 0.5
_MOST_COMPILERS = 8  # Each takes memory of its own.


class Plan(NamedTuple):
    """How a run is cut up. None of it changes a draw.

    Attributes:
        lanes: Replications under one `vmap`.
        capacity: The most such batches that a device can run in one call.
        batches: How many it does run.
        devices: This process's devices, which share each call.
        threads: Calls in flight, which is how one CPU device uses many cores.
        is_brief: Whether compiling takes about as long as the whole run, so that it is cut short.
    """

    lanes: int
    capacity: int
    batches: int
    devices: tuple[Any, ...]
    threads: int
    is_brief: bool = False


def make_plan(
    program: Program,
    replications: int,
    memory: float,
    chunk_size: int | None,
    most_lanes: int = 2**31,
) -> Plan:
    """Fit the chunks of a traced experiment to a memory budget."""
    chosen, footprint = devices(), batching.footprint(program.steps.jaxpr)
    if footprint.can_hang() and chosen[0].platform == "cpu":
        chosen = chosen[:1]  # CPU devices share one pool of threads.
    threads = footprint.threads(cores(), memory) if len(chosen) == 1 else 1
    workers = threads * len(chosen) * jax.process_count()
    lanes = min(footprint.lanes(memory / threads), chunk_size or 2**31, most_lanes)
    if path() is ExecutionPath.ACCELERATOR or len(chosen) > 1:
        # Spare lanes cost milliseconds, and a program for another width costs seconds to compile.
        lanes = min(lanes, 2 ** math.ceil(math.log2(max(1, replications / workers))))
    output = 1 + sum(
        leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(program.steps.shapes)
    )
    room = min(_CHUNK_BYTES, memory / threads / 8) // output
    capacity = max(1, int(min(room, _LARGEST_CHUNK)) // lanes)
    share = replications // workers
    wanted = chunk_size or max(share // _FEWEST_CHUNKS, min(share // 4, _SMALLEST_CHUNK))
    return Plan(lanes, capacity, min(max(wanted // lanes, 1), capacity), chosen, threads)


def _fill_buffers(
    experiment: Program, plan: Plan, key: Array, firsts: Array, batches: Array
) -> Any:
    """Buffers of shape (devices, capacity, lanes, ...), each filled for `batches` steps."""

    def on_device(shared: tuple[Program, Array, Array], first: Array) -> Any:
        experiment, key, batches = shared

        def batch(step: Array) -> Any:
            index = first + step * plan.lanes + jnp.arange(plan.lanes, dtype=first.dtype)
            return batching.side_by_side(lambda i: experiment(jax.random.fold_in(key, i)), index)

        def fill(step: Array, buffers: Any) -> Any:
            return jax.tree.map(lambda held, new: held.at[0, step].set(new), buffers, batch(step))

        blank = jax.tree.map(
            lambda x: jnp.zeros((1, plan.capacity, plan.lanes, *x.shape), x.dtype),
            experiment.steps.shapes,
        )
        return lax.fori_loop(jnp.zeros_like(batches), batches, fill, blank)

    return map_devices(on_device, (experiment, key, batches), firsts, plan.devices)


_for_long_runs = Compiled(_fill_buffers, ON_EACH_CORE, static_argnums=1)
_for_brief_runs = Compiled(_fill_buffers, ON_EACH_CORE | ONE_CALL, static_argnums=1)


def _compute(experiment: Program, plan: Plan, *rest: Any) -> Any:
    return (_for_brief_runs if plan.is_brief else _for_long_runs)(experiment, plan, *rest)


def compile_side_by_side(runs: Iterable[tuple[Program, Plan]], key: Array) -> None:
    """Compile on several cores what `run_chunks` will call, by running no replications."""

    def compile_one(run: tuple[Program, Plan]) -> None:
        plan = run[1]._replace(batches=0)
        experiment, placed = on_each_device((run[0], key), plan.devices)
        starts = np.zeros(len(plan.devices), np.uint32)
        try:
            jax.block_until_ready(_compute(experiment, plan, placed, starts, np.uint32(0)))
        except (RuntimeError, MemoryError) as error:
            if not is_out_of_memory(error):  # The run itself deals with that.
                raise

    distinct = {(program.steps, plan): (program, plan) for program, plan in runs}.values()
    if len(distinct) > 1:
        _ = _for_long_runs.jitted  # Threads that raced to make this would each get their own.
        list(in_order(compile_one, distinct, min(_MOST_COMPILERS, os.cpu_count() or 1)))


class _Pace:
    """Cuts slow work into brief calls, since nothing can interrupt a call to XLA."""

    def __init__(self) -> None:
        self._most, self.is_stopped = 1, False

    def in_pieces(self, compute: Callable[[int, int], Any], count: int) -> list[tuple[int, Any]]:
        """Each piece's place, and `compute(place, size)`, for sizes that add up to a count."""
        pieces: list[tuple[int, Any]] = []
        done = 0
        while (done < count or not pieces) and not self.is_stopped:
            size, began = min(self._most, count - done), time.perf_counter()
            pieces.append((done, compute(done, size)))
            done += size
            self._most = max(1, int(size * _SECONDS_IN_A_CALL / (time.perf_counter() - began)))
        return pieces


def _rounds(experiment: Program, key: Array, start: int, stop: int, plan: Plan) -> Iterator[Any]:
    """Processes take turns in each round, and all of them receive all of it.

    Other threads compute the next rounds while this one fetches the last.
    """
    on_device = plan.batches * plan.lanes
    on_process, pace = on_device * len(plan.devices), _Pace()

    def compute(first: int, done: int, batches: int) -> Any:
        first += done * plan.lanes
        starts = first + on_device * np.arange(len(plan.devices), dtype=np.uint32)
        buffers = _compute(experiment, plan._replace(batches=0), key, starts, np.uint32(batches))
        return jax.block_until_ready(buffers)

    def fetch(places: tuple[int, ...], *buffers: Array) -> np.ndarray:
        sizes = np.diff([*places, plan.batches])
        parts = [np.asarray(x)[:, :size] for x, size in zip(buffers, sizes, strict=True)]
        return np.concatenate(parts, axis=1).reshape(on_process, *buffers[0].shape[3:])

    def of_round(first: int) -> Any:
        first += on_process * jax.process_index()
        batches = min(plan.batches, max(0, math.ceil((stop - first) / plan.lanes)))
        return pace.in_pieces(partial(compute, first), batches)

    firsts = range(start, stop, on_process * jax.process_count())
    rounds: Iterator[Any] = map(of_round, firsts)
    if len(firsts) > 1:
        compute(0, 0, 0)  # Compile once, before the threads race to.
        rounds = in_order(of_round, firsts, plan.threads)
    try:
        for first, pieces in zip(firsts, rounds, strict=True):
            places, buffers = zip(*pieces, strict=True)
            rows = jax.tree.map(partial(fetch, places), *buffers)
            if jax.process_count() > 1:
                rows = multihost_utils.process_allgather(rows, tiled=True)
            yield jax.tree.map(itemgetter(slice(stop - first)), rows)
    finally:
        pace.is_stopped = True


def run_chunks(
    experiment: Program, key: Array, start: int, stop: int, plan: Plan
) -> Generator[Any]:
    """The results from replication `start` to `stop`, in order, as trees of NumPy arrays.

    Running out of memory halves the batch, except in a cluster, whose processes must stay alike.
    """
    experiment, key = on_each_device((experiment, key), plan.devices)
    while start < stop:
        try:
            for rows in _rounds(experiment, key, start, stop, plan):
                start += len(jax.tree.leaves(rows)[0])
                yield rows
        except (RuntimeError, MemoryError) as error:
            if not is_out_of_memory(error) or plan.lanes == 1 or jax.process_count() > 1:
                raise
            plan = plan._replace(lanes=plan.lanes // 2)
