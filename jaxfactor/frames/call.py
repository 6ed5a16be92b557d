"""One call of a public function: its arguments with the labels off, and the way back."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import partial, reduce
from types import MappingProxyType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxfactor.frames import align, host_data
from jaxfactor.frames.labels import with_labels
from jaxfactor.model.axes import Axes, is_result, map_arrays, noun, present
from jaxfactor.runtime import size_classes
from jaxfactor.runtime.plan import path_for
from jaxfactor.runtime.precision import own_precision
from jaxfactor.runtime.threads import serial_blas
from jaxfactor.tables.dates import date_order
from jaxfactor.tables.messages import counted, warn

_BRIEF_JOB = 2**19  # Cells. Its LAPACK calls are too short to repay waking their threads.
_AMBIENT: ContextVar[Mapping[str, pd.Index]] = ContextVar("labels", default=MappingProxyType({}))


@contextmanager
def labels_of_tracers(labels: Mapping[str, pd.Index]) -> Iterator[None]:
    """Let the calls in a user's function know the labels of the bare panel that it was given."""
    token = _AMBIENT.set(labels)
    try:
        yield
    finally:
        _AMBIENT.reset(token)


def assets_of_tracers(size: int) -> pd.Index | None:
    """The labels that `labels_of_tracers` gave to so many assets, if any."""
    assets = _AMBIENT.get().get("N")
    return assets if assets is not None and len(assets) == size else None


def _reordered(orders: Mapping[str, np.ndarray], array: Any, axes: Axes) -> Any:
    for dimension, axis in enumerate(present(axes, array.ndim)):
        if axis in orders:
            array = array.take(orders[axis], axis=dimension)
    return array


class Call:
    """Checked and aligned arguments. The first one to have an axis sets its size and labels.

    The kernel sees the oldest date first. Its result goes back in the order that was given.

    Attributes:
        arguments: By name, with bare arrays in place of the data.
        given: The same, before `keep` and `pad_assets`.
        labels: By axis, for the axes that came with labels.
        gaps: For each argument that is host data, whether it holds NaN.
        realigned: The arguments that lacked some labels, which has been warned of.
        orders: For each axis of dates that was put oldest first, the rows' positions as given.
        traced: Whether any argument holds a tracer.
        on_host: Whether the result goes back as NumPy or pandas.
        kernel: If set, runs in place of the compiled kernel, in brief stages.
    """

    def __init__(self, arguments: Mapping[str, Any], axes: Mapping[str, Axes | None]) -> None:
        self.labels: dict[str, pd.Index] = {}
        self.gaps: dict[str, bool] = {}
        self.realigned: set[str] = set()
        self.orders: dict[str, np.ndarray] = {}
        self._given_labels: dict[str, pd.Index] = {}
        self._axes = axes
        self._owners: dict[str, tuple[str, int]] = {}
        self._kept: dict[str, np.ndarray] = {}
        self._dtypes: set[np.dtype] = set()
        self._wide_host_data = False
        self._periods_before = 0
        self.traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments))
        self.on_host = not self.traced
        self.kernel: Callable[..., Any] | None = None
        self.arguments = dict(arguments)
        for name, value in self._data().items():
            take = self._take_field if is_result(value) else partial(self._take_data, name)
            self.arguments[name] = map_arrays(take, value, axes[name])
        self._put_oldest_first()
        self.given = dict(self.arguments)

    def _data(self) -> dict[str, Any]:
        """The arguments that hold arrays, and are no options."""
        return {
            name: value
            for name, value in self.arguments.items()
            if value is not None and (self._axes[name] is not None or is_result(value))
        }

    def _put_oldest_first(self) -> None:
        for axis, labels in self.labels.items():
            if noun(axis) == "periods":
                order = date_order(self._owners[axis][0], labels)
                if order is not None:
                    self.orders[axis], self._given_labels[axis] = order, labels
                    self.labels[axis] = labels[order]
        if self.orders:
            with self._exactly():
                self._map(partial(_reordered, self.orders))

    def _record(self, name: str, array: Any, labels: host_data.Labels | None, axes: Axes) -> Any:
        axes = present(axes, array.ndim)
        if array.ndim != len(axes):
            expected = ", ".join(map(noun, axes))
            advice = " For a batch, use jax.vmap." if array.ndim > len(axes) else ""
            raise ValueError(f"{name} must have shape ({expected}), not {array.shape}.{advice}")
        for dimension, axis in enumerate(axes):
            owner, size = self._owners.setdefault(axis, (name, array.shape[dimension]))
            ambient = _AMBIENT.get().get(axis, ())
            if self.traced and labels is None and len(ambient) == size:
                self.labels.setdefault(axis, _AMBIENT.get()[axis])
            if labels is not None:
                given_labels, target = (
                    labels[dimension],
                    self.labels.setdefault(axis, labels[dimension]),
                )
                if not (
                    given_labels is target
                    or (given_labels.dtype == target.dtype and given_labels.equals(target))
                ):
                    positions = align.positions_in(name, given_labels, owner, target, axis)
                    array = align.take(array, positions, dimension)
                    if (positions < 0).any():
                        self.gaps[name] = True
                        self.realigned.add(name)
            if array.shape[dimension] != size:
                found = counted(array.shape[dimension], noun(axis))
                raise ValueError(f"{name} has {found}, but {owner} has {size:,}.")
        if isinstance(array, jax.Array):
            self.on_host = False
        elif array.dtype == np.float64:
            self._wide_host_data = True
        if array.dtype in (np.float32, np.float64):
            self._dtypes.add(array.dtype)
        return array

    def _take_field(self, value: Any, axes: Axes) -> Any:
        if isinstance(value, pd.Series | pd.DataFrame):
            return self._record("the model", *host_data.unstacked(value, axes), axes)
        return self._record(
            "the model", value if isinstance(value, jax.Array) else np.asarray(value), None, axes
        )

    def _take_data(self, name: str, value: Any, axes: Axes) -> Any:
        labels = None
        if not isinstance(value, jax.Array):
            value, labels = host_data.as_floats(name, value, axes)
            self.gaps[name] = host_data.has_gaps(name, value, labels)
        elif jnp.issubdtype(value.dtype, jnp.complexfloating):
            raise TypeError(f"{name} must hold real numbers, not {value.dtype}.")
        elif value.dtype not in (np.float32, np.float64):
            value = value.astype(np.float32 if jnp.issubdtype(value.dtype, jnp.floating) else float)
        one_series = noun(axes[-1]) == "factors" or name == "series" or "factors" in self._axes
        if value.ndim == 1 and len(present(axes, 1)) == 2 and one_series:
            value = value[:, None]
        return self._record(name, value, labels, axes)

    def _map(self, function: Callable[[Any, Axes], Any]) -> None:
        self.arguments = self.arguments | {
            name: map_arrays(
                lambda x, axes: function(x, present(axes, x.ndim)), value, self._axes[name]
            )
            for name, value in self._data().items()
        }

    def keep(self, axis: str, kept: np.ndarray) -> None:
        """Take some periods or assets out of a host call. The result has them as missing."""
        if not kept.all():
            self._kept[axis] = kept
            self._map(lambda x, axes: x.compress(kept, axes.index(axis)) if axis in axes else x)

    def pad_assets(self, fill: float | None = None) -> None:
        """Extend a host call's assets to a size class, with a value that the kernel ignores."""
        if self.on_host and "N" in self._owners:
            self._kept.setdefault("N", np.ones(self._owners["N"][1], bool))
            self._map(
                lambda x, axes: reduce(
                    partial(size_classes.padded, fill=fill),
                    (i for i, axis in enumerate(axes) if axis == "N"),
                    x,
                )
            )

    def periods(self) -> int:
        """How many the kernel would see now, or zero if the call has none."""
        sizes = [0]

        def record(array: Any, axes: Axes) -> None:
            if "T" in (axes := present(axes, array.ndim)):
                sizes.append(array.shape[axes.index("T")])

        for name, value in self._data().items():
            map_arrays(record, value, self._axes[name])
        return sizes[-1]

    def cells(self) -> int:
        """The size of the largest array."""
        return max(getattr(leaf, "size", 1) for leaf in [0, *jax.tree.leaves(self.arguments)])

    def pad_periods(self, length: int, before: bool) -> None:
        """Extend a host call with missing periods, which the result will not have."""
        self._kept.setdefault("T", np.ones(self._owners["T"][1], bool))
        self._periods_before = (length - self.periods()) * before
        extend = partial(size_classes.padded, length=length, before=before)
        self._map(lambda x, axes: extend(x, axes.index("T")) if "T" in axes else x)

    @contextmanager
    def precision(self) -> Iterator[None]:
        """Bring the data to one dtype, and let JAX compute in it wherever that is allowed."""
        dtype = np.result_type(np.float32, *self._dtypes)
        allowed = jax.dtypes.canonicalize_dtype(dtype)
        if self.traced and allowed != dtype:
            if self._wide_host_data:
                warn(
                    "float64 data is narrowed to float32, because a transformation is tracing "
                    "this call. To keep float64, put the whole of it in `with jax.enable_x64():`."
                )
            dtype = allowed
        as_it_is = self.traced or (not self.on_host and allowed == dtype)
        with nullcontext() if as_it_is else own_precision(dtype):
            if self._dtypes != {dtype}:
                self._map(lambda x, _: x.astype(dtype) if x.dtype.kind == "f" else x)
            yield

    def run(self, kernel: Callable[..., Any], result_axes: Axes | None, passes: int = 1) -> Any:
        """The kernel's result, as bare arrays of the sizes that the user gave.

        The kernel works through each cell about so many `passes` times.
        """
        cells = self.cells()
        is_brief = cells <= _BRIEF_JOB or self.kernel is not None
        blas = serial_blas if self.on_host and is_brief else nullcontext()
        with self.precision(), path_for(passes * cells), blas:
            result = (self.kernel or kernel)(**self.arguments)
            return map_arrays(self._fetch, result, result_axes) if self.on_host else result

    def _fetch(self, value: jax.Array, axes: Axes) -> np.ndarray:
        array = np.asarray(value)
        for dimension, axis in enumerate(present(axes, array.ndim)):
            if axis in self._kept:
                first = self._periods_before if axis == "T" else 0
                array = size_classes.restored(array, dimension, self._kept[axis], first)
        # JAX's buffers are read-only. A history of exposures is too large to copy for that.
        return np.broadcast_to(array, array.shape) if array.ndim > 2 else array.copy()

    def labelled(self, result: Any, result_axes: Axes | None) -> Any:
        """A result of `run` in the form that the input had."""
        if self.orders:
            back = {axis: np.argsort(order) for axis, order in self.orders.items()}
            with self._exactly():
                result = map_arrays(partial(_reordered, back), result, result_axes)
        if not self.on_host:
            return result
        labels = self.labels | self._given_labels
        return map_arrays(partial(with_labels, labels=labels), result, result_axes)

    def _exactly(self) -> AbstractContextManager[Any]:
        """A context in which moving the rows of a float64 JAX array does not narrow it."""
        return nullcontext() if self.traced else jax.enable_x64()


def aligned(**data: tuple[Any, str]) -> tuple[list[Any], dict[str, pd.Index]]:
    """Arguments given as `name=(value, "T N")`, as NumPy arrays oldest first, and their labels."""
    values = {
        name: np.asarray(x) if isinstance(x, jax.Array) else x for name, (x, _) in data.items()
    }
    call = Call(values, {name: tuple(axes.split()) for name, (_, axes) in data.items()})
    return list(call.arguments.values()), call.labels
