"""Putting labels on any result, from the axes that its fields declare."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import cache, partial
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxfactor.kernels.model.axes import Axes, map_arrays, resolve_axes, with_fields
from jaxfactor.kernels.model.status import Status
from jaxfactor.wrappers.calls.call import Call


def factor_names(k: int) -> list[str]:
    """The labels of latent factors."""
    return [f"F{j + 1}" for j in range(k)]


def _index(axis: str, size: int, labels: Mapping[str, pd.Index]) -> pd.Index:
    if axis in labels:
        return labels[axis]
    if axis == "C":  # Coefficients: the factors, after an intercept if there is one.
        factors = labels.get("K")
        if factors is not None:
            return factors if len(factors) == size else pd.Index(["intercept", *factors])
    if axis == "rank":
        return pd.RangeIndex(1, size + 1, name="rank")
    return pd.Index(factor_names(size)) if axis == "K" else pd.RangeIndex(size)


def _product(indexes: list[pd.Index]) -> pd.MultiIndex:
    """Every combination, with levels in their own order, so that codes are positions."""
    flat: Any = [level.to_flat_index() for level in indexes]
    sizes = [len(level) for level in flat]
    # pandas would copy codes that are not of the narrowest type that holds them.
    ranges = (np.arange(size, dtype=np.min_scalar_type(-size - 2)) for size in sizes)
    codes: Any = [x.ravel() for x in np.meshgrid(*ranges, indexing="ij")]
    is_unique = all(level.is_unique and not level.hasnans for level in flat)
    return pd.MultiIndex(flat, codes, names=[x.name for x in flat], verify_integrity=not is_unique)


def _labelled(
    index_of: Callable[[str, int], pd.Index] | None, array: np.ndarray, axes: Axes
) -> Any:
    if not (axes := resolve_axes(axes, array.ndim)):
        return array[()] if array.dtype.kind == "f" else array.item()
    if index_of is None:
        return array
    # Without a view of its own, naming one field's axis would name the others' too.
    indexes = [index_of(axis, size).view() for axis, size in zip(axes, array.shape, strict=True)]
    if len(axes) == 1:
        return pd.Series(array, indexes[0], copy=False)
    rows = indexes[0] if len(axes) == 2 else _product(indexes[:-1])
    return pd.DataFrame(array.reshape(len(rows), array.shape[-1]), rows, indexes[-1], copy=False)


def with_labels(value: Any, axes: Axes | None, labels: Mapping[str, pd.Index]) -> Any:
    """An array, or each one in a result, as a Series or a DataFrame if the input had labels.

    Beyond two axes, all but the last are levels of the rows.
    """
    index_of = cache(partial(_index, labels=labels)) if labels else None
    return map_arrays(partial(_labelled, index_of), value, axes)


def reorder(orders: Mapping[str, np.ndarray], traced: bool, array: Any, axes: Axes) -> Any:
    """An array with its entries in another order along some axes."""
    # Without 64 bits, moving the rows of a float64 JAX array would narrow it.
    with nullcontext() if traced else jax.enable_x64():
        for dimension, axis in enumerate(resolve_axes(axes, array.ndim)):
            if axis in orders:
                array = array.take(orders[axis], axis=dimension)
    return array


def label_result(call: Call, result: Any, axes: Axes | None) -> Any:
    """A kernel's result with the dates in the order given, and as the input's kind of table."""
    if call.sortings:
        back = {axis: np.argsort(sorting.order) for axis, sorting in call.sortings.items()}
        result = map_arrays(partial(reorder, back, call.traced), result, axes)
    if not call.on_host:
        return result
    labels = {**call.labels, **{axis: x.given_labels for axis, x in call.sortings.items()}}
    result = with_labels(result, axes, labels)
    if isinstance(getattr(result, "status", None), int):
        return with_fields(result, {"status": Status(result.status)})
    return result
