"""Letting a caller see, and turn, each model that a user's function fits."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from jax.core import Tracer
from jax.extend.core import get_opaque_trace_state

from jaxfactor.frames.call import Call
from jaxfactor.model.axes import Axes, present
from jaxfactor.model.factor_model import FactorModel

_WATCHER: ContextVar[tuple[Callable[[Any], Any], Any] | None] = ContextVar("watcher", default=None)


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


def refuse_fixed_periods(call: Call, axes: Mapping[str, Axes | None]) -> None:
    """Resampled periods would be paired with the wrong rows of a table that was closed over."""
    if _WATCHER.get() is None or not call.traced:
        return
    dated = {
        name: isinstance(value, Tracer)
        for name, value in call.arguments.items()
        if hasattr(value, "ndim") and "T" in present(axes[name] or (), value.ndim)
    }
    for name in (name for name, moves in dated.items() if not moves and any(dated.values())):
        if name != "period_weights":
            raise ValueError(
                f'{name} must be resampled with the returns: pass by_period={{"{name}": ...}} to '
                "bootstrap, and let the statistic take it by that name."
            )
