"""Taking the labels off a call's arguments, and aligning the arguments by those labels."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from types import MappingProxyType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxfactor.kernels.model.axes import Axes, is_result, map_arrays, noun, resolve_axes
from jaxfactor.tables import arrays, matching
from jaxfactor.tables.dates import date_order
from jaxfactor.tables.messages import counted
from jaxfactor.wrappers.calls.call import Arguments, Call, Sorting
from jaxfactor.wrappers.calls.labels import reorder

_TRACER_LABELS: ContextVar[Mapping[str, pd.Index]] = ContextVar(
    "labels", default=MappingProxyType({})
)


@contextmanager
def labels_of_tracers(labels: Mapping[str, pd.Index]) -> Iterator[None]:
    """Let the calls in a user's function know the labels of the bare panel that it was given."""
    token = _TRACER_LABELS.set(labels)
    try:
        yield
    finally:
        _TRACER_LABELS.reset(token)


def assets_of_tracers(size: int) -> pd.Index | None:
    """The asset labels that `labels_of_tracers` set, if there are `size` of them."""
    assets = _TRACER_LABELS.get().get("N")
    return assets if assets is not None and len(assets) == size else None


class _Aligner:
    """Takes arguments in turn. The first one to have an axis sets its size and its labels."""

    def __init__(self, traced: bool, has_factors: bool) -> None:
        self.labels: dict[str, pd.Index] = {}
        self.gaps: dict[str, bool] = {}
        self.realigned: set[str] = set()
        self.owners: dict[str, tuple[str, int]] = {}
        self.on_host, self._traced, self._has_factors = not traced, traced, has_factors

    def _aligned(self, name: str, array: Any, labels: arrays.Labels | None, axes: Axes) -> Any:
        axes = resolve_axes(axes, array.ndim)
        if array.ndim != len(axes):
            expected = ", ".join(map(noun, axes))
            advice = " For a batch, use jax.vmap." if array.ndim > len(axes) else ""
            raise ValueError(f"{name} must have shape ({expected}), not {array.shape}.{advice}")
        for dimension, axis in enumerate(axes):
            owner, size = self.owners.setdefault(axis, (name, array.shape[dimension]))
            if labels is not None:
                given = labels[dimension]
                target = self.labels.setdefault(axis, given)
                if not (given is target or (given.dtype == target.dtype and given.equals(target))):
                    positions = matching.positions_in(name, given, owner, target, axis)
                    array = matching.take(array, positions, dimension)
                    if (positions < 0).any():
                        self.gaps[name] = True
                        self.realigned.add(name)
            elif self._traced:
                known = _TRACER_LABELS.get().get(axis)
                if known is not None and len(known) == size:
                    self.labels.setdefault(axis, known)
            if array.shape[dimension] != size:
                found = counted(array.shape[dimension], noun(axis))
                raise ValueError(f"{name} has {found}, but {owner} has {size:,}.")
        self.on_host &= not isinstance(array, jax.Array)
        return array

    def field(self, value: Any, axes: Axes) -> Any:
        if isinstance(value, pd.Series | pd.DataFrame):
            return self._aligned("the model", *arrays.unstacked(value, axes), axes)
        array = value if isinstance(value, jax.Array) else np.asarray(value)
        return self._aligned("the model", array, None, axes)

    def data(self, name: str, value: Any, axes: Axes) -> Any:
        labels = None
        if not isinstance(value, jax.Array):
            value, labels = arrays.as_floats(name, value, axes)
            self.gaps[name] = arrays.has_gaps(name, value, labels)
        elif jnp.issubdtype(value.dtype, jnp.complexfloating):
            raise TypeError(f"{name} must hold real numbers, not {value.dtype}.")
        elif value.dtype not in (np.float32, np.float64):
            value = value.astype(np.float32 if jnp.issubdtype(value.dtype, jnp.floating) else float)
        may_be_one_series = noun(axes[-1]) == "factors" or name == "series" or self._has_factors
        if value.ndim == 1 and len(resolve_axes(axes, 1)) == 2 and may_be_one_series:
            value = value[:, None]
        return self._aligned(name, value, labels, axes)


def unlabel(arguments: Arguments, axes: Mapping[str, Axes | None], others: Any = None) -> Call:
    """Check the data among some arguments, align it by its labels, and sort it oldest first.

    Args:
        arguments: Tables, arrays, results and options, by name.
        axes: The axes of each argument, or None for an option or a result.
        others: Further inputs. A tracer among them makes the call a traced one too.
    """
    traced = any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves((arguments, others)))
    aligner = _Aligner(traced, "factors" in axes)
    bare = {
        name: map_arrays(
            aligner.field if is_result(x) else partial(aligner.data, name), x, axes[name]
        )
        for name, x in arguments.items()
    }
    sortings = {
        axis: Sorting(order, labels)
        for axis, labels in aligner.labels.items()
        if noun(axis) == "periods"
        if (order := date_order(aligner.owners[axis][0], labels)) is not None
    }
    labels = aligner.labels | {axis: x.given_labels[x.order] for axis, x in sortings.items()}
    realigned = frozenset(aligner.realigned)
    call = Call(bare, axes, labels, aligner.gaps, realigned, sortings, traced, aligner.on_host)
    orders = {axis: sorting.order for axis, sorting in sortings.items()}
    return call.map_arrays(partial(reorder, orders, traced)) if orders else call


def unlabel_panel(returns: Any) -> Call:
    """`unlabel` for a call whose only argument is a panel of returns."""
    return unlabel({"returns": returns}, {"returns": ("T", "N")})


def aligned(**data: tuple[Any, str]) -> tuple[list[Any], dict[str, pd.Index]]:
    """Arguments given as `name=(value, "T N")`, as NumPy arrays oldest first, and their labels."""
    values = {
        name: np.asarray(x) if isinstance(x, jax.Array) else x for name, (x, _) in data.items()
    }
    call = unlabel(values, {name: tuple(axes.split()) for name, (_, axes) in data.items()})
    return list(call.arguments.values()), dict(call.labels)
