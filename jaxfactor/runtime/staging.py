"""Passing over a large history a few periods at a time, on every core."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxfactor.runtime.precision import is_tracing
from jaxfactor.runtime.threads import cores, in_order

_PERIODS = 5  # At once: few enough for the cache.


def in_groups(compiled: Callable[..., Any], by_period: Sequence[Any], *shared: Any) -> Any:
    """`compiled(*by_period, *shared)`, which treats each period apart and keeps that axis first.

    Outside a trace, the history is then read from memory only once, and is never copied whole.
    """
    periods = len(by_period[0])
    if is_tracing() or periods <= _PERIODS:
        return compiled(*by_period, *shared)
    on_host = [np.asarray(array) for array in by_period]

    def of_group(start: int) -> Any:
        return compiled(*(array[start : start + _PERIODS] for array in on_host), *shared)

    whole = jax.tree.map(lambda x: np.empty((periods, *x.shape[1:]), x.dtype), of_group(0))

    def fill(first: int) -> None:
        start = min(first, periods - _PERIODS)  # The last group overlaps, to share the program.
        for held, part in zip(*map(jax.tree.leaves, (whole, of_group(start))), strict=True):
            held[first : start + _PERIODS] = np.asarray(part)[first - start :]

    list(in_order(fill, range(0, periods, _PERIODS), cores()))
    return whole
