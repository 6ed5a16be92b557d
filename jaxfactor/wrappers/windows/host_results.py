"""What a user's function gave for each window on the host, as arrays that can be stacked."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxfactor.kernels.model.axes import (
    Axes,
    field_axes,
    is_our_result,
    is_result,
    map_arrays,
    resolve_axes,
    with_fields,
)
from jaxfactor.kernels.model.status import Status
from jaxfactor.tables import matching
from jaxfactor.tables.arrays import unstacked
from jaxfactor.tables.messages import name_some


class WindowTable(NamedTuple):
    """The labels of a window's table, or None for an array, and the size to pad its results to."""

    dates: pd.Index | None
    assets: pd.Index | None
    shape: tuple[int, int]


def as_weights(weights: Any, assets: pd.Index | None, count: int) -> np.ndarray:
    """A weight for each asset. One that a Series or a dict does not list has none."""
    weights = pd.Series(weights, dtype=float) if isinstance(weights, dict) else weights
    if isinstance(weights, pd.DataFrame) and 1 in weights.shape:
        weights = weights.iloc[:, 0] if weights.shape[1] == 1 else weights.iloc[0]
    if isinstance(weights, pd.Series):
        assets = pd.RangeIndex(count) if assets is None else assets
        held = (
            weights.index
            if weights.index.equals(assets)
            else matching.spelled_like(weights.index, assets)
        )
        if (unknown := ~held.isin(assets) | held.duplicated()).any():
            raise ValueError(
                f"The rule must give one weight for each of the {count:,} assets, but has labels "
                "that repeat, or that the returns lack: "
                f"{name_some(unknown, held)}."
            )
        weights = weights.set_axis(held).astype(float).reindex(assets, fill_value=0)
    if is_result(weights) or np.shape(weights) != (count,):
        raise ValueError(f"The rule must give one weight for each of the {count:,} assets.")
    return np.asarray(weights, float)


def _placed(array: np.ndarray, dimension: int, places: np.ndarray, size: int, fill: Any) -> Any:
    shape = (*array.shape[:dimension], size, *array.shape[dimension + 1 :])
    result = np.full(shape, fill if array.dtype.kind == "f" else 0, array.dtype)
    np.moveaxis(result, dimension, 0)[places] = np.moveaxis(array, dimension, 0)
    return result


def _on_axis(array: np.ndarray, dimension: int, labels: Any, axis: str, frame: WindowTable) -> Any:
    """An array with NaN for the assets or periods that the function left out."""
    whole, size = (frame.assets, frame.shape[1]) if axis == "N" else (frame.dates, frame.shape[0])
    if labels is None or whole is None:
        places = np.arange(size - array.shape[dimension], size)
        is_known = len(places) == size or (axis == "T" and len(places) < size)
    else:
        found = whole.get_indexer(labels)
        places, is_known = found + size - len(whole), bool((found >= 0).all())
    if not is_known:
        noun = "assets" if axis == "N" else "periods"
        raise ValueError(f"The {noun} of the function's result cannot be matched with its table's.")
    return _placed(array, dimension, places, size, np.nan)


def _bare_result(result: Any, frame: WindowTable) -> Any:
    def bare(field: Any, axes: Axes) -> np.ndarray:
        is_labelled = isinstance(field, pd.Series | pd.DataFrame)
        array, labels = unstacked(field, axes) if is_labelled else (np.asarray(field), None)
        for dimension, axis in enumerate(resolve_axes(axes, array.ndim)):
            if axis in ("T", "N"):
                array = _on_axis(array, dimension, labels and labels[dimension], axis, frame)
        return array.astype(np.int32) if array.dtype.kind == "i" else array

    return map_arrays(bare, result, None)


def _bare_table(table: pd.Series | pd.DataFrame, frame: WindowTable) -> np.ndarray:
    array = table.to_numpy()
    for dimension, labels in enumerate(table.axes):
        if frame.assets is None or not labels.is_unique or labels.equals(frame.assets):
            continue
        for axis, whole in (("N", frame.assets), ("T", frame.dates)):
            if whole is not None and labels.dtype == whole.dtype and labels.isin(whole).all():
                array = _on_axis(array.astype(float), dimension, labels, axis, frame)
                break
    return array


def as_arrays(value: Any, frame: WindowTable) -> Any:
    """A tree of arrays. Our results and labelled tables get every asset and period."""

    def bare(leaf: Any) -> Any:
        if is_our_result(leaf):
            return _bare_result(leaf, frame)
        is_table = isinstance(leaf, pd.Series | pd.DataFrame)
        array = _bare_table(leaf, frame) if is_table else np.asarray(leaf)
        if array.dtype.kind not in "fiub":
            raise TypeError(f"The function must give numbers, not {type(leaf).__name__}.")
        return array

    return jax.tree.map(bare, value, is_leaf=lambda x: type(x).__module__.startswith("jaxfactor"))


def _with_factors(value: Any, count: int) -> Any:
    """A result of ours, with factors of zeros up to a count."""

    def padded(array: np.ndarray, axes: Axes) -> np.ndarray:
        for dimension, axis in enumerate(resolve_axes(axes, array.ndim)):
            if axis == "K":
                array = _placed(array, dimension, np.arange(array.shape[dimension]), count, 0)
        return array

    return map_arrays(padded, value, None)


def _failed_like(value: Any) -> Any:
    blank = jax.tree.map(lambda x: np.full_like(x, np.nan if x.dtype.kind == "f" else 0), value)
    kind: Any = type(blank)
    if is_result(blank) and "status" in field_axes(kind):
        return with_fields(blank, {"status": np.full_like(blank.status, Status.TOO_LITTLE_DATA)})
    return blank


def stacked(values: Sequence[Any], may_grow: bool) -> Any:
    """The results along a first axis, with NaN for each that is None.

    Where windows `may_grow`, so may a result, which then ends with the window.
    """
    found = [value for value in values if value is not None]
    if all(hasattr(value, "factor_mean") for value in found):
        most = max(len(value.factor_mean) for value in found)
        values = [None if value is None else _with_factors(value, most) for value in values]
    blank = _failed_like(next(value for value in reversed(values) if value is not None))

    def join(*leaves: np.ndarray) -> np.ndarray:
        size = max(leaf.shape[:1] for leaf in leaves)
        if may_grow and size:
            leaves = tuple(
                _placed(x, 0, np.arange(size[0] - len(x), size[0]), size[0], np.nan) for x in leaves
            )
        if len(shapes := {leaf.shape for leaf in leaves}) > 1:
            raise ValueError(f"The function's result changes its shape: {sorted(shapes)[:4]}.")
        return np.stack(leaves)

    return jax.tree.map(join, *(blank if value is None else value for value in values))
