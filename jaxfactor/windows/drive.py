"""Running every segment of windows: traced as one loop, or from the host on every core."""

from functools import partial
from typing import Any

import jax
import numpy as np

from jaxfactor.runtime.batching import footprint
from jaxfactor.runtime.compiling import Compiled
from jaxfactor.runtime.threads import cores, in_order
from jaxfactor.windows import following
from jaxfactor.windows.job import Data, Job
from jaxfactor.windows.segments import Segments, cut_into_segments, scan_segments

# Takes the job, further static arguments, the count of windows, the data, and more numbers.
Compute = Any

_SEGMENT_BYTES = 2**24  # Larger buffers come fresh from the system each time, which is slow.
_follow = Compiled(following.follow, static_argnums=(0, 1))


@partial(Compiled, static_argnums=(0, 1, 2, 3, 4, 5))
def _traced(
    compute: Compute,
    job: Job,
    static: Any,
    segments: Segments,
    align: str | None,
    fields: Any,
    data: Data,
    numbers: Any,
) -> Any:
    def of_segment(part: Data) -> Any:
        return compute(job, static, segments.size, part, numbers)

    start = following.first_state(jax.eval_shape(of_segment, data.rows(0, segments.length)), align)
    follow = partial(following.follow, align, fields)
    return scan_segments(of_segment, follow, start, data, segments, job.step)


def drive(
    compute: Compute,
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
) -> Any:
    """Every window's result. `compute` is compiled, and gives those of one segment."""
    points = int(np.prod([len(values) for values in data.grid.values()]))
    # A result has a dozen or so numbers for each asset.
    result_bytes = 16 * points * data.returns.shape[1] * data.returns.dtype.itemsize
    most = int(min(_SEGMENT_BYTES, memory / 16) // result_bytes)
    segments = cut_into_segments(job, len(data.returns), horizon, most)
    if not on_host:
        return _traced(compute, job, static, segments, align, fields, data, numbers)

    x64 = data.returns.dtype == np.float64

    def of_segment(first: int) -> Any:
        with jax.enable_x64(x64):
            part = data.rows(first * job.step, segments.length)
            return jax.block_until_ready(compute(job, static, segments.size, part, numbers))

    program = compute.jitted.trace(
        job, static, segments.size, data.rows(0, segments.length), numbers
    )
    threads = footprint(program.jaxpr.jaxpr).threads(cores(), memory)
    program.lower().compile()  # Once, before the threads race to.
    state = whole = None
    results = in_order(of_segment, segments.firsts, threads)
    for first, repeats, part in zip(segments.firsts, segments.repeats, results, strict=True):
        if whole is None:
            state = following.first_state(part, align)
        if state is not None:
            state, part = _follow(align, fields, state, part, repeats)
        elif fields is not None:
            part = following.only(part, fields)
        if whole is None:
            whole = jax.tree.map(
                lambda x: np.empty((segments.windows, *x.shape[1:]), x.dtype), part
            )
        for held, new in zip(jax.tree.leaves(whole), jax.tree.leaves(part), strict=True):
            held[first + repeats : first + segments.size] = np.asarray(new)[repeats:]
    return whole
