"""Cutting a sample into equal segments of consecutive windows."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfactor.kernels.runtime.solving import recomputed
from jaxfactor.kernels.windows.job import Job, WindowData


class Segments(NamedTuple):
    """Segments of `size` windows and `length` periods. They overlap, so that nothing is padded."""

    size: int
    length: int
    firsts: tuple[int, ...]  # The first window of each.

    @property
    def repeats(self) -> list[int]:
        """How many of each one's windows the one before it had."""
        return [0, *(earlier + self.size - first for earlier, first in pairwise(self.firsts))]

    def joined(self, stacked: Any) -> Any:
        """Each window's result once, from results with an axis of segments."""
        is_new = np.arange(self.size)[None, :] >= np.array(self.repeats)[:, None]
        return jax.tree.map(lambda leaf: leaf[np.nonzero(is_new)], stacked)


def cut_into_segments(job: Job, windows: range, most: int, devices: int = 1) -> Segments:
    """Segments of at most `most` windows, with as many segments for each device."""
    count = min(devices * -(-len(windows) // (max(most, 1) * devices)), len(windows))
    size = -(-len(windows) // count)
    firsts = (windows[i * (len(windows) - size) // max(count - 1, 1)] for i in range(count))
    return Segments(size, (size - 1) * job.step + job.window + job.horizon, tuple(firsts))


def scan_segments(
    compute: Callable[[WindowData], Any],
    follow: Callable[[Any, Any, Any], tuple[Any, Any]],
    start: Any,
    data: WindowData,
    segments: Segments,
    job: Job,
) -> Any:
    """Every window's result in one traced loop. A gradient stores one segment at a time."""

    def advance(state: Any, place: tuple[Array, Array]) -> tuple[Any, Any]:
        return follow(state, compute(data.rows(place[0] * job.step, segments.length)), place[1])

    if len(segments.firsts) == 1:
        return follow(start, compute(data.rows(0, segments.length)), 0)[1]
    places = jnp.array(segments.firsts), jnp.array(segments.repeats)
    advance = recomputed(advance, len(segments.firsts), job.memory)
    return segments.joined(lax.scan(advance, start, places)[1])
