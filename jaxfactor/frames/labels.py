"""Putting labels on any result, from the axes that its fields declare."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxfactor.model.axes import Axes, field_axes, present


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


def _in_rows(value: Any, axes: Axes) -> pd.DataFrame | pd.Series:
    """A field with every axis in its rows, but for a last axis of factors."""
    if not isinstance(value, pd.DataFrame | pd.Series):
        array = np.asarray(value)
        axes = present(axes, array.ndim)
        batch = tuple(f"batch {i}" for i in range(array.ndim - len(axes)))
        value = with_labels(array, batch + axes, {"": pd.RangeIndex(0)})
    if isinstance(value, pd.Series) or axes[-1:] in (("K",), ("C",)):
        return value
    levels = [
        value.index.get_level_values(i).repeat(value.shape[1]) for i in range(value.index.nlevels)
    ]
    columns = value.columns.to_flat_index()[np.tile(np.arange(value.shape[1]), len(value))]
    return pd.Series(value.to_numpy().ravel(), pd.MultiIndex.from_arrays([*levels, columns]))


def to_frame(result: Any) -> pd.DataFrame:
    """The fields that share the first vector's axis, side by side.

    With no vector, the rows are those of the first table, such as dates and assets, and its betas
    have a column for each factor.
    """
    kind: Any = type(result)
    given = {
        name: axes
        for name, axes in field_axes(kind).items()
        if axes and np.ndim(getattr(result, name))
    }
    vectors = {name: axes for name, axes in given.items() if np.ndim(getattr(result, name)) == 1}
    if vectors or not given:
        first = next(iter(vectors.values()), None)
        return pd.DataFrame({x: getattr(result, x) for x in vectors if vectors[x] == first})
    parts = {name: _in_rows(getattr(result, name), axes) for name, axes in given.items()}
    rows = next(iter(parts.values())).index
    tables = [
        part.to_frame(name) if isinstance(part, pd.Series) else part
        for name, part in parts.items()
        if len(part) == len(rows) and part.index.equals(rows)
    ]
    return pd.concat([table.set_axis(rows) for table in tables], axis=1)


def by_asset(model: Any) -> pd.DataFrame:
    """A model's loadings and vectors over assets. A batch has its axes as levels of the rows."""
    tables = []
    for name, axes in field_axes(type(model)).items():  # type: ignore[arg-type]
        if (value := getattr(model, name)) is not None and (name == "loadings" or axes == ("N",)):
            part = _in_rows(value, axes or ())
            tables.append(part.to_frame(name) if isinstance(part, pd.Series) else part)
    if not tables:
        raise ValueError("The model was cut down to fields of which none is by asset.")
    return pd.concat([table.set_axis(tables[0].index) for table in tables], axis=1)
