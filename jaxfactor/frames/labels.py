"""Putting labels on any result, from the axes that its fields declare."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxfactor.frames.axes import Axes, field_axes, present
from jaxfactor.model.text import factor_names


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
    flat = [own.to_flat_index() for own in indexes]
    codes = np.indices([len(own) for own in flat], np.int32).reshape(len(flat), -1)
    names = [own.name for own in flat]
    return pd.MultiIndex(flat, list(codes), names=names)  # type: ignore[arg-type]


def with_labels(array: np.ndarray, axes: Axes, labels: Mapping[str, pd.Index]) -> Any:
    """A Series or a DataFrame, or the array itself if the input had no labels.

    Beyond two axes, all but the last are levels of the rows.
    """
    if not (axes := present(axes, array.ndim)):
        return array[()] if array.dtype.kind == "f" else array.item()
    if not labels:
        return array
    indexes = [_index(axis, size, labels) for axis, size in zip(axes, array.shape, strict=True)]
    if len(axes) == 1:
        return pd.Series(array, indexes[0], copy=False)
    rows = indexes[0] if len(axes) == 2 else _product(indexes[:-1])
    return pd.DataFrame(array.reshape(len(rows), array.shape[-1]), rows, indexes[-1], copy=False)


def to_frame(self: Any) -> pd.DataFrame:
    """The fields that share the first vector's axis, side by side."""
    kind: Any = type(self)
    vectors = {
        name: axes
        for name, axes in field_axes(kind).items()
        if axes and np.ndim(getattr(self, name)) == 1
    }
    first = next(iter(vectors.values()), None)
    return pd.DataFrame({name: getattr(self, name) for name in vectors if vectors[name] == first})
