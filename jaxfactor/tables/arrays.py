"""Checks that turn pandas objects, NumPy arrays and lists into arrays of floats."""

from collections.abc import Callable
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd

from jaxfactor.kernels.model.axes import Axes, is_by_period, noun, resolve_axes
from jaxfactor.kernels.runtime.threads import cores, in_order
from jaxfactor.tables.labelled import labelled_as
from jaxfactor.tables.matching import as_codes
from jaxfactor.tables.messages import name_some, spell
from jaxfactor.tables.missing_codes import warn_of_missing_codes, without_missing_codes

Labels = tuple[pd.Index, ...]

# The arguments that hold returns, in any function.
_OF_RETURNS = ("returns", "factors", "series", "history", "realized", "targets", "first", "second")
_LARGE_ARRAY = 2**22  # Cells, from which checking on threads repays starting them.


def _place(position: tuple[int, ...], labels: Labels | None) -> str:
    names = (
        position
        if labels is None
        else [axis_labels[i] for axis_labels, i in zip(labels, position, strict=True)]
    )
    words = ("row", "column") if len(position) <= 2 else ("index",) * len(position)
    return ", ".join(f"{word} {spell(name)}" for word, name in zip(words, names, strict=False))


def _parse_cells(name: str, cells: np.ndarray, labels: Labels | None) -> np.ndarray:
    cells = np.where(pd.isna(cells), np.nan, cells.astype(object))
    try:
        return cells.astype(np.float64)
    except (TypeError, ValueError):
        for position, cell in np.ndenumerate(cells):
            try:
                float(cell)
            except (TypeError, ValueError):
                raise ValueError(
                    f"{name} holds {cell!r}, which is not a number, at {_place(position, labels)}. "
                    "Use NaN for a missing value, and keep dates and names in the index."
                ) from None
        raise


def unstacked(table: pd.Series | pd.DataFrame, axes: Axes) -> tuple[np.ndarray, Labels]:
    """The values and labels. Three axes come as a table whose rows are two of them in full."""
    if len(axes) < 3 or not isinstance(table.index, pd.MultiIndex):
        return table.to_numpy(), tuple(table.axes)
    levels = [table.index.unique(level) for level in range(2)]
    return table.to_numpy().reshape(len(levels[0]), len(levels[1]), -1), (*levels, table.axes[1])


def as_floats(name: str, value: Any, axes: Axes) -> tuple[np.ndarray, Labels | None]:
    """The numbers of an argument, as float32 or float64, and its labels if it has any."""
    labels = None
    value = labelled_as(name, value, axes)
    if (
        len(axes) == 1
        and is_by_period(axes)
        and isinstance(value, pd.DataFrame)
        and value.shape[1] == 1
    ):
        value = value.iloc[:, 0]
    if isinstance(value, pd.Series) and len(resolve_axes(axes, 1)) == 2:
        value = value.to_frame()
    if isinstance(value, pd.Series | pd.DataFrame):
        value, labels = unstacked(value, axes)
        for axis, index in zip(resolve_axes(axes, value.ndim), labels, strict=False):
            keys = as_codes(index) if index.inferred_type.startswith("mixed") else index
            if keys.has_duplicates:
                repeated = name_some(keys.duplicated(), index)
                raise ValueError(f"{name} has duplicate labels among its {noun(axis)}: {repeated}.")
    elif isinstance(value, str | bytes) or not hasattr(value, "__len__"):
        raise TypeError(
            f"{name} must be a DataFrame or an array, not {type(value).__name__}. "
            "To load a file, use read_panel."
        )
    elif isinstance(value, np.ma.MaskedArray):
        value = np.where(np.ma.getmaskarray(value), np.nan, value.data)

    array = np.asarray(value)
    if array.dtype.kind in "OUS":
        array = _parse_cells(name, array, labels)
    elif array.dtype.kind not in "fiub":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}.")
    narrow = array.dtype.kind == "f" and array.dtype.itemsize <= 4
    array = array.astype(np.float32 if narrow else np.float64, copy=False)
    if labels is not None and name in _OF_RETURNS and array.size:
        columns = labels[1] if array.ndim == 2 else pd.Index([name])
        array = without_missing_codes(name, array.reshape(len(array), -1), columns).reshape(
            array.shape
        )
    elif name in _OF_RETURNS:
        warn_of_missing_codes(name, array)
    return array, labels


def _is_surely_finite(array: np.ndarray) -> bool:
    """One pass with no copy. A sum that overflows says no."""
    with np.errstate(all="ignore"):
        return bool(np.isfinite(np.einsum(array, range(array.ndim), ())))


def _on_each_core(holds: Callable[[np.ndarray], bool], array: np.ndarray) -> bool:
    """Whether something holds for every part of an array."""
    if array.size < _LARGE_ARRAY:
        return holds(array)
    parts = np.array_split(array, min(len(array), 4 * array.size // _LARGE_ARRAY))
    with closing(in_order(holds, parts, cores())) as answers:
        return all(answers)


def has_gaps(name: str, array: np.ndarray, labels: Labels | None) -> bool:
    """Whether an array holds NaN. An infinity is an error."""
    # Listings and delistings put most gaps at the ends, where finding one spares two passes.
    has_gap_at_end = array.ndim > 1 and any(np.isnan(x).any() for x in (array[:1], array[-1:]))
    if not has_gap_at_end and _on_each_core(_is_surely_finite, array):
        return False
    if not _on_each_core(lambda part: not np.isinf(part).any(), array):
        infinite = np.isinf(array)
        first = tuple(np.argwhere(infinite)[0].tolist())
        raise ValueError(
            f"{name} has an infinite value at {_place(first, labels)} ({infinite.sum():,} in all). "
            "A price of zero is the usual cause. Use NaN for a missing value."
        )
    return has_gap_at_end or not _on_each_core(lambda part: not np.isnan(part).any(), array)
