"""Fitting a run of consecutive windows, and cutting a sample into such runs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfactor.model.screening import screen
from jaxfactor.runtime.batching import map_batched
from jaxfactor.windows.job import Data, Job, sweep
from jaxfactor.windows.sliding import can_slide, slide

_LONGEST_SEGMENT = 32
_SCREENING = ("min_periods", "min_assets", "balanced", "period_weights", "asset_weights")


def fit_windows(
    job: Job, data: Data, count: int, use: Callable[[Any, Array], Any], memory: float
) -> Any:
    """`use(result, i)` for each of `count` windows, with the axes of the grid after theirs."""
    if can_slide(job, data):
        return slide(job, data, count, use)

    def of_window(i: Array) -> Any:
        window = data.rows(i * job.step, job.window)
        options = job.settings(window)
        if (
            job.estimator.for_each_gamma is not None
            and set(data.grid) == {"gamma"}
            and "half_life" not in options
        ):
            k, gammas = options["k"], data.grid["gamma"].astype(window.returns.dtype)
            panel = screen(window.returns, k, *(options[name] for name in _SCREENING))
            limits = {"tol": options["tol"], "max_iter": options["max_iter"]}
            models = job.estimator.for_each_gamma(
                panel, k, gammas, options["standardize"], **limits
            )
            return jax.vmap(lambda model: use(model, i))(models)
        return sweep(lambda **point: use(job.fit(window, **point), i), data.grid, lax.map)

    return map_batched(of_window, jnp.arange(count), memory)


class Segments(NamedTuple):
    """Equal runs of windows. The last overlaps the one before, so that nothing is padded."""

    windows: int
    size: int
    length: int  # The periods that one needs.

    @property
    def firsts(self) -> list[int]:
        """The first window of each."""
        return [min(i, self.windows - self.size) for i in range(0, self.windows, self.size)]

    @property
    def repeats(self) -> list[int]:
        """How many of each one's windows the one before it had."""
        return [i * self.size - first for i, first in enumerate(self.firsts)]


def cut_into_segments(job: Job, periods: int, horizon: int, most: int) -> Segments:
    """Segments of at most `most` windows, each followed by `horizon` more periods."""
    windows = (periods - horizon - job.window) // job.step + 1
    count = -(-windows // max(1, min(most, _LONGEST_SEGMENT)))
    size = -(-windows // count)
    return Segments(windows, size, (size - 1) * job.step + job.window + horizon)


def scan_segments(
    compute: Callable[[Data], Any],
    follow: Callable[[Any, Any, Any], tuple[Any, Any]],
    start: Any,
    data: Data,
    segments: Segments,
    step: int,
) -> Any:
    """Every window's result in one traced loop. A gradient stores one segment at a time."""

    def advance(state: Any, place: tuple[Array, Array]) -> tuple[Any, Any]:
        return follow(state, compute(data.rows(place[0] * step, segments.length)), place[1])

    places = jnp.array(segments.firsts), jnp.array(segments.repeats)
    several = len(segments.firsts) > 1
    body = jax.checkpoint(advance, prevent_cse=False) if several else advance
    stacked = lax.scan(body, start, places)[1]

    def joined(leaf: Array) -> Array:
        earlier = leaf[:-1].reshape((len(leaf) - 1) * segments.size, *leaf.shape[2:])
        return jnp.concatenate([earlier, leaf[-1, segments.repeats[-1] :]])

    return jax.tree.map(joined, stacked)
