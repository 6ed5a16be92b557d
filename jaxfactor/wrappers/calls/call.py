"""One call of a public function, after its labels have been taken off."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxfactor.kernels.model.axes import Axes, field_axes, is_result, map_arrays, resolve_axes
from jaxfactor.kernels.runtime.precision import own_precision
from jaxfactor.tables.messages import warn

Arguments = Mapping[str, Any]


class Sorting(NamedTuple):
    """How an axis of dates was put oldest first: the rows' positions, and the labels as given."""

    order: np.ndarray
    given_labels: pd.Index


class Call(NamedTuple):
    """Checked and aligned arguments, with the oldest date first. A change makes a new record.

    Attributes:
        arguments: The arguments by name, with bare arrays in place of tables.
        axes: The axes of each argument, or None for an option or a result.
        labels: The labels of each axis that came with some.
        gaps: For each argument that is pandas or NumPy data, whether it holds NaN.
        realigned: The arguments that lacked some labels, which has been warned of.
        sortings: The axes of dates that had to be sorted.
        traced: Whether any argument holds a tracer.
        on_host: Whether the result goes back as NumPy or pandas.
    """

    arguments: Arguments
    axes: Mapping[str, Axes | None]
    labels: Mapping[str, pd.Index]
    gaps: Mapping[str, bool]
    realigned: frozenset[str]
    sortings: Mapping[str, Sorting]
    traced: bool
    on_host: bool

    def with_arguments(self, **changes: Any) -> "Call":
        """The call with other values for some arguments."""
        return self._replace(arguments={**self.arguments, **changes})

    def with_data(self, name: str, array: np.ndarray, has_gaps: bool) -> "Call":
        """The call with another NumPy array for one argument."""
        return self.with_arguments(**{name: array})._replace(gaps={**self.gaps, name: has_gaps})

    def with_labels(self, labels: Mapping[str, pd.Index]) -> "Call":
        """The call with labels for further axes."""
        return self._replace(labels={**self.labels, **labels})

    def map_arrays(self, function: Callable[[Any, Axes], Any]) -> "Call":
        """The call with `function(array, axes)` in place of each array, inside results too."""

        def resolved(array: Any, axes: Axes) -> Any:
            return function(array, resolve_axes(axes, array.ndim))

        mapped = {x: map_arrays(resolved, y, self.axes[x]) for x, y in self.arguments.items()}
        return self._replace(arguments=mapped)

    def arrays(self) -> Iterator[tuple[Any, Axes]]:
        """Each array with its axes, inside results too."""
        for name, value in self.arguments.items():
            kind: Any = type(value)
            found = [(value, self.axes[name])]
            if is_result(value):
                found = [(getattr(value, x), axes) for x, axes in field_axes(kind).items()]
            for array, axes in found:
                if axes is not None and hasattr(array, "ndim"):
                    yield array, resolve_axes(axes, array.ndim)

    def size(self, axis: str) -> int:
        """The length of an axis, or zero if no argument has it."""
        return next((x.shape[axes.index(axis)] for x, axes in self.arrays() if axis in axes), 0)


@contextmanager
def in_own_precision(call: Call) -> Iterator[Call]:
    """Give the call with all its data in one dtype, which JAX then uses if it may."""
    floats = [x for x, _ in call.arrays() if x.dtype in (np.float32, np.float64)]
    dtypes = {x.dtype for x in floats}
    dtype = np.result_type(np.float32, *dtypes)
    allowed = jax.dtypes.canonicalize_dtype(dtype)
    if call.traced and allowed != dtype:
        if any(x.dtype == np.float64 and not isinstance(x, jax.Array) for x in floats):
            warn(
                "float64 data is narrowed to float32, because a transformation is tracing "
                "this call. To keep float64, put the whole of it in `with jax.enable_x64():`."
            )
        dtype = allowed
    keeps_setting = call.traced or (not call.on_host and allowed == dtype)
    with nullcontext() if keeps_setting else own_precision(dtype):
        if dtypes != {dtype}:
            call = call.map_arrays(lambda x, _: x.astype(dtype) if x.dtype.kind == "f" else x)
        yield call
