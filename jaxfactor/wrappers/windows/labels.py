"""Putting labels on results that have an axis of windows."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxfactor.kernels.model.axes import Axes, is_our_result, map_arrays, resolve_axes
from jaxfactor.wrappers.calls.labels import with_labels
from jaxfactor.wrappers.windows.request import Request
from jaxfactor.wrappers.windows.schedule import Schedule


def _dates(request: Request) -> pd.Index:
    return request.call.labels.get("T", pd.RangeIndex(request.periods))


def _grid_axes(request: Request) -> Axes:
    return tuple(f"grid {name}" for name in request.grid)


def window_labels(request: Request, schedule: Schedule) -> Mapping[str, pd.Index]:
    """Labels for the windows (W), the periods after the first window (H), and the grid."""
    if not request.call.labels:
        return {}
    dates = _dates(request)
    grid = {
        f"grid {x}": pd.Index(y, name=x) for x, y in request.grid.items() if request.call.on_host
    }
    return {"W": dates[schedule.dated_by], "H": dates[schedule.window :], **grid}


def label_summary(request: Request, result: Any) -> Any:
    """Label a result whose fields declare their window axis, and `*G` for the axes of the grid."""
    grid = _grid_axes(request)

    def label(array: np.ndarray, axes: Axes) -> Any:
        named = tuple(name for axis in axes for name in (grid if axis == "*G" else [axis]))
        return with_labels(array, named, request.call.labels)

    return map_arrays(label, result, None)


def label_fits(request: Request, schedule: Schedule, fits: Any) -> Any:
    """Label the stacked fits of all windows. A fit's own axes follow the windows and the grid."""
    labels, leading = request.call.labels, ("W", *_grid_axes(request))

    def label(array: np.ndarray, axes: Axes) -> Any:
        axes = resolve_axes(axes, array.ndim - len(leading))
        if "T" not in axes:
            return with_labels(array, leading + axes, labels)
        # Each window has its own dates, so they become a level of the rows.
        extra = ("",) if axes == ("T",) else ()
        undated = {name: index for name, index in labels.items() if name != "T"}
        table = with_labels(
            array.reshape(array.shape + (1,) * len(extra)), leading + axes + extra, undated
        )
        index = table.index
        rows = schedule.rows()[index.codes[0], index.codes[len(leading)]]
        levels = [index.get_level_values(i) for i in range(index.nlevels)]
        levels[0] = levels[0].rename("end")
        levels[len(leading)] = _dates(request)[rows]
        table = table.set_axis(pd.MultiIndex.from_arrays(levels))[rows >= 0]
        return table.iloc[:, 0].rename(None) if extra else table

    def label_part(part: Any) -> Any:
        if is_our_result(part):
            return map_arrays(label, part, None)
        return label(part, tuple(f"unnamed {i}" for i in range(part.ndim - len(leading))))

    return jax.tree.map(label_part, fits, is_leaf=is_our_result) if labels else fits
