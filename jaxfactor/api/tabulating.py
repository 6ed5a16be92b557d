"""A result's fields side by side in one DataFrame."""

from typing import Any

import numpy as np
import pandas as pd

from jaxfactor.kernels.model.axes import Axes, field_axes, resolve_axes
from jaxfactor.wrappers.calls.labels import with_labels


def _in_rows(value: Any, axes: Axes) -> pd.DataFrame | pd.Series:
    """A field with every axis in its rows, but for a last axis of factors."""
    if not isinstance(value, pd.DataFrame | pd.Series):
        array = np.asarray(value)
        axes = resolve_axes(axes, array.ndim)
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
