"""Running every segment of windows: as one traced loop, on every core, or on every device."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxfactor.kernels.estimators.record import ITERATED
from jaxfactor.kernels.runtime import plan, sharding
from jaxfactor.kernels.runtime.activity import doing
from jaxfactor.kernels.runtime.batching import Footprint, footprint
from jaxfactor.kernels.runtime.compiling import ON_EACH_CORE, ONE_CALL, Compiled
from jaxfactor.kernels.runtime.precision import is_tracing
from jaxfactor.kernels.runtime.threads import Turns, cores, in_order
from jaxfactor.kernels.windows import alignment
from jaxfactor.kernels.windows.active_assets import active_assets, may_leave_out
from jaxfactor.kernels.windows.collecting import OnHost, Part, transposed
from jaxfactor.kernels.windows.finishing import Finished, OnDevice, fetched, joined
from jaxfactor.kernels.windows.fitting import fit_windows, fits_in_runs
from jaxfactor.kernels.windows.job import Job, Terms, WindowData
from jaxfactor.kernels.windows.runs import longest_run, side_of_matrix
from jaxfactor.kernels.windows.segments import Segments, cut_into_segments, scan_segments

_LONGEST_SEGMENT = 32  # On a CPU.
_SEGMENT_BYTES = 2**24  # Larger buffers come fresh from the system each time, which is slow.
_SEGMENT_WORK = 2**25  # Cells times passes: under a second, which Ctrl-C must wait for.
_SPARE_THREADS = 2  # They keep the cores busy while others wait for their turn to be aligned.


class Alignment(NamedTuple):
    """How the fits of successive windows are aligned, and which of their fields are kept."""

    rule: str | None = None
    fields: tuple[str, ...] | None = None


class Outputs(NamedTuple):
    """Every window's result, and the assets' concerns if fits were collected on the host."""

    results: Any
    concerns: np.ndarray | None = None


class _Program(NamedTuple):
    """The compiled program for a segment of a job's windows."""

    job: Job
    is_transposed: bool

    def run(self, count: int, data: WindowData, terms: Terms) -> Any:
        return _segment(self, count, data, terms)

    def traced(self, count: int, data: WindowData, terms: Terms) -> Any:
        return _segment.jitted.trace(self, count, data, terms)

    def footprint(self, data: WindowData, terms: Terms) -> Footprint:
        """Memory and LAPACK cost of one window."""
        window = _first_rows.eval_shape(data, self.job.window + self.job.horizon)
        return footprint(self.traced(1, window, terms).jaxpr.jaxpr)


@partial(Compiled, on_cpu=ON_EACH_CORE | ONE_CALL, static_argnums=(0, 1))
def _segment(program: _Program, count: int, data: WindowData, terms: Terms) -> Any:
    results = fit_windows(program.job, data, terms, count)
    return transposed(results) if program.is_transposed else results


_first_rows = jax.jit(lambda data, length: data.rows(0, length), static_argnums=1)
_in_one_batch = Compiled(fit_windows, static_argnums=(0, 3))


def _work_of_window(job: Job, data: WindowData, assets: int) -> int:
    """About how many cells one window's fit works through, beyond what it shares with others."""
    if fits_in_runs(job, data):
        return 2 * job.window * side_of_matrix(job, assets)
    passes = max(ITERATED, job.estimator.passes_for(dict(job.options).get("balanced", True)))
    return job.window * assets * passes * (1 if job.estimator.for_each_gamma else data.points)


def _most_on_cpu(job: Job, data: WindowData, assets: int, memory: float, is_short: bool) -> int:
    """The most windows that a segment may have. In one that `is_short`, they mostly overlap."""
    # A result has a dozen or so numbers for each asset.
    result_bytes = 16 * data.points * assets * data.returns.dtype.itemsize
    most = min(_LONGEST_SEGMENT, int(min(_SEGMENT_BYTES, memory / 16) // result_bytes))
    if not is_short:
        return most
    matrix_bytes = side_of_matrix(job, assets) ** 2 * data.returns.dtype.itemsize
    return min(most, longest_run(job), max(1, int(memory / 16 // matrix_bytes)))


@partial(Compiled, static_argnums=(0, 1, 2, 3))
def _in_one_loop(
    program: _Program,
    segments: Segments,
    align: str | None,
    fields: Any,
    data: WindowData,
    terms: Terms,
) -> Any:
    of_segment = partial(program.run, segments.size, terms=terms)
    start = alignment.first_state(jax.eval_shape(of_segment, data.rows(0, segments.length)), align)
    follow = partial(alignment.follow, align, fields)
    return scan_segments(of_segment, follow, start, data, segments, program.job)


def _on_threads(
    program: _Program,
    data: WindowData,
    terms: Terms,
    windows: range,
    memory: float,
    collected: OnHost,
) -> None:
    job, assets, active = program.job, data.returns.shape[1], None

    def cut(assets: int, is_short: bool) -> Segments:
        most = _most_on_cpu(job, data, assets, memory, is_short)
        if is_short and most == longest_run(job) and not may_leave_out(job, data):
            # Several brief runs go in one segment, since each segment costs the host a millisecond.
            most *= max(_most_on_cpu(job, data, assets, memory, False) // most, 1)
        most = min(most, _SEGMENT_WORK // _work_of_window(job, data, assets))
        return cut_into_segments(job, windows, most)

    if may_leave_out(job, data):
        seen = ~np.isnan(data.returns)
        if active := active_assets(job, data, seen, cut(1, True)):
            segments = cut(active[0].width, True)
            active = active_assets(job, data, seen, segments)
    if not active:
        segments = cut(assets, fits_in_runs(job, data))

    def rows(i: int) -> WindowData:
        part = data.rows(segments.firsts[i] * job.step, segments.length)
        return active[i].narrowed_rows(part) if active else part

    turns = Turns()

    def of_segment(i: int) -> None:
        try:
            results = jax.block_until_ready(program.run(segments.size, rows(i), terms))
            part = Part(results, segments.repeats[i], active[i] if active else None)
            collected.add(part, turns.of(i))
        except BaseException:
            turns.give_up(i)
            raise

    traced = program.traced(segments.size, rows(0), terms)
    threads = footprint(traced.jaxpr.jaxpr).threads(cores(), memory, _SPARE_THREADS)
    traced.lower().compile()  # Once, before the threads race to.
    list(in_order(of_segment, range(len(segments.firsts)), threads, turns))


@partial(Compiled, static_argnums=(0, 1, 2, 3))
def _round(
    program: _Program, size: int, length: int, devices: Any, shared: Any, firsts: Any
) -> Any:
    def of_segment(shared: tuple[WindowData, Any], first: jax.Array) -> Any:
        data, terms = shared
        return program.run(size, data.rows(first * program.job.step, length), terms)

    return sharding.map_devices(of_segment, shared, firsts, devices)


def _on_devices(
    program: _Program, data: WindowData, terms: Terms, windows: range, lanes: int
) -> Iterator[Part]:
    devices = plan.devices()[: len(windows)]
    segments = cut_into_segments(program.job, windows, lanes, len(devices))
    home = min(data.returns.devices(), key=str) if hasattr(data.returns, "devices") else devices[0]
    devices = devices if len(devices) > 1 else (home,)
    shared, repeats = sharding.on_each_device((data, terms), devices), segments.repeats
    for i in range(0, len(segments.firsts), len(devices)):
        firsts = segments.firsts[i : i + len(devices)]
        starts = np.resize(np.array(firsts, np.int32), len(devices))
        results = _round(program, segments.size, segments.length, devices, shared, starts)
        jax.block_until_ready(results)
        for j in range(len(firsts)):
            yield Part(sharding.part_of(results, devices[j], home), repeats[i + j])


def _within_memory(
    program: _Program, data: WindowData, terms: Terms, windows: range, memory: float, into: OnDevice
) -> Iterator[Finished]:
    """Each segment, finished on the device. Running out of memory halves the segments."""
    each = program.footprint(data, terms)
    while left := windows[into.done :]:
        try:
            yield from map(into.finish, _on_devices(program, data, terms, left, each.lanes(memory)))
        except (RuntimeError, MemoryError) as error:
            share = -(-(len(windows) - into.done) // len(plan.devices()))
            if not plan.is_out_of_memory(error) or (lanes := min(each.lanes(memory), share)) == 1:
                raise
            memory = each.needed_by(lanes // 2)


def drive(
    job: Job, data: WindowData, terms: Terms, count: int, on_host: bool, aligning: Alignment
) -> Outputs:
    """Run a job's `count` windows in the way that suits the input and the device."""
    memory, windows = job.memory, range(count)
    if job.task is not None and job.task.needs_whole_sample:

        def within(memory: float) -> Any:
            return _in_one_batch(replace(job, memory=memory), data, terms, count)

        return Outputs(plan.halving_memory(within, memory))

    is_side_by_side = plan.path() is plan.ExecutionPath.ACCELERATOR
    program = _Program(job, on_host and not (is_tracing() or is_side_by_side))
    if is_tracing() or not (on_host or is_side_by_side):
        if is_side_by_side:
            # With gaps, an iteration takes up to three times the memory under a gradient.
            share = 1 if job.settings(data).get("balanced") else 3
            most = program.footprint(data, terms).lanes(memory / share)
        else:
            most = _most_on_cpu(job, data, data.returns.shape[1], memory, fits_in_runs(job, data))
        segments = cut_into_segments(job, windows, most)
        return Outputs(_in_one_loop(program, segments, *aligning, data, terms))

    assets = None if data.is_given is None else int(data.is_given.sum())
    collected: Any = (
        OnDevice(*aligning, on_host) if is_side_by_side else OnHost(*aligning, count, assets)
    )
    with doing(lambda: f"Fitting windows: {collected.done:,} of {count:,}"):
        if is_side_by_side:
            finished = _within_memory(program, data, terms, windows, memory, collected)
            results = fetched(finished, count) if on_host else joined(finished)
        else:
            _on_threads(program, data, terms, windows, memory, collected)
            results = collected.result()
    return Outputs(results, np.stack(collected.concerns) if collected.concerns else None)
