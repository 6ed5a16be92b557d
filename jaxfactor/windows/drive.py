"""Running every segment of windows: as one traced loop, on every core, or on every device."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxfactor.runtime import plan, sharding
from jaxfactor.runtime.activity import doing
from jaxfactor.runtime.batching import Footprint, footprint
from jaxfactor.runtime.compiling import ON_EACH_CORE, Compiled
from jaxfactor.runtime.precision import is_tracing
from jaxfactor.runtime.threads import Turns, cores, in_order
from jaxfactor.windows import following
from jaxfactor.windows.collecting import OnDevice, OnHost, Part, transposed
from jaxfactor.windows.fitting import fits_in_runs
from jaxfactor.windows.job import Data, Job
from jaxfactor.windows.living import living_in, may_leave_out
from jaxfactor.windows.segments import Segments, cut_into_segments, scan_segments

_LONGEST_SEGMENT = 32  # On a CPU.
_SEGMENT_BYTES = 2**24  # Larger buffers come fresh from the system each time, which is slow.


class _Task(NamedTuple):
    """`compute(job, static, count, data, numbers)` is compiled, and gives `count` windows."""

    compute: Compiled
    job: Job
    static: Any
    horizon: int
    for_host: bool

    def run(self, count: int, data: Data, numbers: Any) -> Any:
        return _segment(self, count, data, numbers)

    def traced(self, count: int, data: Data, numbers: Any) -> Any:
        return _segment.jitted.trace(self, count, data, numbers)

    def footprint(self, data: Data, numbers: Any) -> Footprint:
        """That of one window."""
        window = jax.eval_shape(lambda data: data.rows(0, self.job.window + self.horizon), data)
        return footprint(self.traced(1, window, numbers).jaxpr.jaxpr)


@partial(Compiled, on_cpu=ON_EACH_CORE, static_argnums=(0, 1))
def _segment(task: _Task, count: int, data: Data, numbers: Any) -> Any:
    results = task.compute(task.job, task.static, count, data, numbers)
    return transposed(results) if task.for_host else results


def _most_on_cpu(job: Job, data: Data, assets: int, memory: float, is_short: bool) -> int:
    """The windows in a segment. In one that `is_short`, they mostly overlap."""
    points = int(np.prod([len(values) for values in data.grid.values()]))
    # A result has a dozen or so numbers for each asset.
    result_bytes = 16 * points * assets * data.returns.dtype.itemsize
    most = min(_LONGEST_SEGMENT, int(min(_SEGMENT_BYTES, memory / 16) // result_bytes))
    span = min(max(job.window // 2, _LONGEST_SEGMENT), job.window - 1)
    return min(most, 1 + span // job.step) if is_short else most


@partial(Compiled, static_argnums=(0, 1, 2, 3))
def _in_one_loop(
    task: _Task, segments: Segments, align: str | None, fields: Any, data: Data, numbers: Any
) -> Any:
    of_segment = partial(task.run, segments.size, numbers=numbers)
    start = following.first_state(jax.eval_shape(of_segment, data.rows(0, segments.length)), align)
    follow = partial(following.follow, align, fields)
    return scan_segments(of_segment, follow, start, data, segments, task.job.step)


def _on_threads(
    task: _Task, data: Data, numbers: Any, windows: range, memory: float, collected: OnHost
) -> None:
    job, assets, living = task.job, data.returns.shape[1], None

    def cut(assets: int, is_short: bool) -> Segments:
        most = _most_on_cpu(job, data, assets, memory, is_short)
        return cut_into_segments(job, windows, task.horizon, most)

    if may_leave_out(job, data):
        seen = ~np.isnan(data.returns)
        if living := living_in(job, data, seen, cut(1, True)):
            segments = cut(living[0].width, True)
            living = living_in(job, data, seen, segments)
    if not living:
        segments = cut(assets, fits_in_runs(job, data))

    def rows(i: int) -> Data:
        part = data.rows(segments.firsts[i] * job.step, segments.length)
        return part._replace(returns=living[i].narrowed(part.returns, np.nan)) if living else part

    turns = Turns()

    def of_segment(i: int) -> None:
        try:
            results = jax.block_until_ready(task.run(segments.size, rows(i), numbers))
            part = Part(results, segments.repeats[i], living[i] if living else None)
            collected.add(part, turns.of(i))
        except BaseException:
            turns.give_up(i)
            raise

    program = task.traced(segments.size, rows(0), numbers)
    threads = footprint(program.jaxpr.jaxpr).threads(cores(), memory)
    program.lower().compile()  # Once, before the threads race to.
    list(in_order(of_segment, range(len(segments.firsts)), threads, turns))


@partial(Compiled, static_argnums=(0, 1, 2, 3))
def _round(task: _Task, size: int, length: int, devices: Any, shared: Any, firsts: Any) -> Any:
    def of_segment(shared: tuple[Data, Any], first: jax.Array) -> Any:
        data, numbers = shared
        return task.run(size, data.rows(first * task.job.step, length), numbers)

    return sharding.map_devices(of_segment, shared, firsts, devices)


def _on_devices(
    task: _Task, data: Data, numbers: Any, windows: range, memory: float
) -> Iterator[Part]:
    each = task.footprint(data, numbers)
    devices = plan.devices()[: len(windows)]
    segments = cut_into_segments(task.job, windows, task.horizon, each.lanes(memory), len(devices))
    home = min(data.returns.devices(), key=str) if hasattr(data.returns, "devices") else devices[0]
    devices = devices if len(devices) > 1 else (home,)
    shared, repeats = sharding.on_each_device((data, numbers), devices), segments.repeats
    for i in range(0, len(segments.firsts), len(devices)):
        firsts = segments.firsts[i : i + len(devices)]
        starts = np.resize(np.array(firsts, np.int32), len(devices))
        results = _round(task, segments.size, segments.length, devices, shared, starts)
        jax.block_until_ready(results)
        for j in range(len(firsts)):
            yield Part(sharding.part_of(results, devices[j], home), repeats[i + j])


def _within_memory(
    task: _Task, data: Data, numbers: Any, windows: range, memory: float, collected: Any
) -> None:
    """Running out of memory halves the segments."""
    while left := windows[collected.done :]:
        try:
            for part in _on_devices(task, data, numbers, left, memory):
                collected.add(part)
        except (RuntimeError, MemoryError) as error:
            if not plan.is_out_of_memory(error):
                raise
            each = task.footprint(data, numbers)
            share = -(-(len(windows) - collected.done) // len(plan.devices()))
            if (lanes := min(each.lanes(memory), share)) == 1:
                raise
            memory = each.needed_by(lanes // 2)


def drive(
    compute: Compiled,
    job: Job,
    static: Any,
    data: Data,
    numbers: Any,
    *,
    on_host: bool,
    horizon: int,
    memory: float,
    align: str | None = None,
    fields: tuple[str, ...] | None = None,
    review: Callable[[np.ndarray], None] = lambda _: None,
) -> Any:
    """Every window's result. For models on the host, `review` gets their assets' concerns."""
    task = _Task(compute, job, static, horizon, on_host and not is_tracing())
    windows = (len(data.returns) - horizon - job.window) // job.step + 1
    is_side_by_side = plan.path() is plan.Path.ACCELERATOR
    if is_tracing() or not (on_host or is_side_by_side):
        if is_side_by_side:
            most = task.footprint(data, numbers).lanes(memory)
        else:
            most = _most_on_cpu(job, data, data.returns.shape[1], memory, fits_in_runs(job, data))
        segments = cut_into_segments(job, range(windows), horizon, most)
        return _in_one_loop(task, segments, align, fields, data, numbers)

    collected: Any = OnHost(align, fields, windows) if on_host else OnDevice(align, fields)
    with doing(lambda: f"Fitting windows: {collected.done:,} of {windows:,}"):
        compute_all = _within_memory if is_side_by_side else _on_threads
        compute_all(task, data, numbers, range(windows), memory, collected)
    if on_host and collected.concerns:
        review(np.stack(collected.concerns))
    return collected.result()
