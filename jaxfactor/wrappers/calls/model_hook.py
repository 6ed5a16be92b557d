"""Letting `bootstrap` see each call that a user's statistic makes, and align the models."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np
from jax.core import Tracer
from jax.extend.core import get_opaque_trace_state

from jaxfactor.kernels.model.axes import resolve_axes
from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.runtime.tracing import digest
from jaxfactor.wrappers.calls.call import Call


class _Hook(NamedTuple):
    function: Callable[[Any], Any]
    trace_state: Any


_HOOK: ContextVar[_Hook | None] = ContextVar("model hook", default=None)
_DIGESTS: ContextVar[list[dict[str, str]] | None] = ContextVar("digests", default=None)


@contextmanager
def model_hook(function: Callable[[Any], Any] | None) -> Iterator[None]:
    """Pass each fitted model through a function, unless it is inside a further transformation."""
    token = _HOOK.set(None if function is None else _Hook(function, get_opaque_trace_state()))
    try:
        yield
    finally:
        _HOOK.reset(token)


def apply_model_hook(result: Any) -> Any:
    """A public function's result, after the hook if one is set and the result is a model."""
    hook = _HOOK.get()
    if hook is None or not isinstance(result, FactorModel):
        return result
    if hook.trace_state != get_opaque_trace_state():
        return result
    with model_hook(None):
        return hook.function(result)


@contextmanager
def period_digests() -> Iterator[list[dict[str, str]]]:
    """Collect, for each call on the host, a digest of each argument that changes by period."""
    found: list[dict[str, str]] = []
    token = _DIGESTS.set(found)
    try:
        yield found
    finally:
        _DIGESTS.reset(token)


def refuse_unless_resampled(is_resampled: Mapping[str, bool]) -> None:
    """Refuse a table that was closed over, since it would meet the wrong resampled periods."""
    fixed = [name for name in is_resampled if not is_resampled[name]]
    if fixed and any(is_resampled.values()):
        raise ValueError(
            f'{fixed[0]} must be resampled with the returns: pass by_period={{"{fixed[0]}": ...}} '
            "to bootstrap, and let the statistic take it by that name."
        )


def refuse_fixed_periods(call: Call) -> None:
    """Check a traced draw at once. For a draw on the host, keep digests to compare with another."""
    if _HOOK.get() is None:
        return
    dated = {
        name: value
        for name, value in call.arguments.items()
        if hasattr(value, "ndim") and "T" in resolve_axes(call.axes[name] or (), value.ndim)
        if isinstance(value, Tracer) or (np.asarray(value) != np.asarray(value)[:1]).any()
    }
    if call.traced:
        refuse_unless_resampled({name: isinstance(x, Tracer) for name, x in dated.items()})
    elif (found := _DIGESTS.get()) is not None:
        found.append({name: digest(value) for name, value in dated.items()})
