"""Letting a caller see, and turn, each model that a user's function fits."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from jax.core import Tracer
from jax.extend.core import get_opaque_trace_state

from jaxfactor.frames.call import Call
from jaxfactor.model.axes import Axes, present
from jaxfactor.model.factor_model import FactorModel
from jaxfactor.runtime.tracing import digest

_WATCHER: ContextVar[tuple[Callable[[Any], Any], Any] | None] = ContextVar("watcher", default=None)
_DIGESTS: ContextVar[list[dict[str, str]] | None] = ContextVar("digests", default=None)


@contextmanager
def watching(watcher: Callable[[Any], Any] | None) -> Iterator[None]:
    """Pass each model through `watcher`, unless it is inside a further transformation."""
    token = _WATCHER.set(None if watcher is None else (watcher, get_opaque_trace_state()))
    try:
        yield
    finally:
        _WATCHER.reset(token)


def watched(result: Any) -> Any:
    """A public function's result, as any watcher would have it."""
    found = _WATCHER.get()
    if found is None or not isinstance(result, FactorModel) or found[1] != get_opaque_trace_state():
        return result
    with watching(None):
        return found[0](result)


@contextmanager
def noting_periods() -> Iterator[list[dict[str, str]]]:
    """Collect, for each call on the host, a digest of each argument that changes by period."""
    found: list[dict[str, str]] = []
    token = _DIGESTS.set(found)
    try:
        yield found
    finally:
        _DIGESTS.reset(token)


def refuse_unless_resampled(moves: Mapping[str, bool]) -> None:
    """Resampled periods would be paired with the wrong rows of a table that was closed over."""
    fixed = [name for name, is_moved in moves.items() if not is_moved]
    if fixed and any(moves.values()):
        raise ValueError(
            f'{fixed[0]} must be resampled with the returns: pass by_period={{"{fixed[0]}": ...}} '
            "to bootstrap, and let the statistic take it by that name."
        )


def refuse_fixed_periods(call: Call, axes: Mapping[str, Axes | None]) -> None:
    """`refuse_unless_resampled` in a traced draw. One on the host is compared with another."""
    if _WATCHER.get() is None:
        return
    dated = {
        name: value
        for name, value in call.arguments.items()
        if hasattr(value, "ndim") and "T" in present(axes[name] or (), value.ndim)
        if isinstance(value, Tracer) or (np.asarray(value) != np.asarray(value)[:1]).any()
    }
    if call.traced:
        refuse_unless_resampled({name: isinstance(x, Tracer) for name, x in dated.items()})
    elif (found := _DIGESTS.get()) is not None:
        found.append({name: digest(value) for name, value in dated.items()})
