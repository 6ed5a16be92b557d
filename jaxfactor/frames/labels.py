"""Putting labels on any result, from the axes that its fields declare."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxfactor.frames.axes import Axes
from jaxfactor.model.text import factor_names


def _index(axis: str, size: int, labels: Mapping[str, pd.Index]) -> pd.Index:
    if axis in labels:
        return labels[axis]
    return pd.Index(factor_names(size)) if axis == "K" else pd.RangeIndex(size)


def with_labels(array: np.ndarray, axes: Axes, labels: Mapping[str, pd.Index]) -> Any:
    """A Series or a DataFrame, or the array itself if the input had no labels."""
    if not axes:
        return array[()] if array.dtype.kind == "f" else array.item()
    if not labels:
        return array
    indexes = [_index(axis, size, labels) for axis, size in zip(axes, array.shape, strict=True)]
    if len(axes) == 1:
        return pd.Series(array, indexes[0], copy=False)
    return pd.DataFrame(array, indexes[0], indexes[1], copy=False)
