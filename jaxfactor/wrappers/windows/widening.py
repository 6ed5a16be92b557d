"""Adding assets to a run over windows, so that panels of several widths share its programs."""

from typing import Any

import numpy as np

from jaxfactor.kernels.model.axes import Axes, map_arrays, resolve_axes
from jaxfactor.kernels.runtime.size_classes import aligned_empty, copy_into, leading, size_class
from jaxfactor.kernels.windows.job import Job, WindowData
from jaxfactor.wrappers.windows.request import Request

# Every window pays for an added asset, so these classes are finer than a single fit's.
_MOST_ADDED = 7
_WIDEST = 1024  # Copying a wider panel and its results would slow every run.


def with_assets(array: Any, axes: Axes, width: int, fill: Any = np.nan) -> Any:
    """An array with further assets after its own, if it has that axis."""
    if not np.ndim(array) or "N" not in (axes := resolve_axes(axes, np.ndim(array))):
        return array
    array, dimension = np.asarray(array), axes.index("N")
    shape = (*array.shape[:dimension], width, *array.shape[dimension + 1 :])
    result = aligned_empty(shape, array.dtype)
    np.moveaxis(result, dimension, 0)[array.shape[dimension] :] = fill
    copy_into(leading(result, dimension, array.shape[dimension]), array)
    return result


def widened(request: Request, job: Job, data: WindowData) -> WindowData:
    """The data with added assets. As in a single fit, they are constant, or NaN among gaps."""
    call, assets = request.call, data.returns.shape[1]
    if not (request.kernel and request.kernel.checks.pads_windows and call.on_host):
        return data
    if assets > _WIDEST:
        return data
    width = min(size_class(assets), assets + -assets % (_MOST_ADDED + 1))
    fill = 0 if dict(job.options)["balanced"] else np.nan
    options = {
        name: with_assets(value, call.axes[name] or (), width, fill)
        for name, value in data.options.items()
    }
    flags = data.is_trading
    return data._replace(
        returns=with_assets(data.returns, ("T", "N"), width, fill),
        options=options,
        is_trading=None if flags is None else with_assets(flags, ("T", "N"), width, False),
        is_given=np.arange(width) < assets,
    )


def trimmed(result: Any, sizes: dict[str, int]) -> Any:
    """A result cut to the user's own sizes. A field's axes follow those of windows and grids."""

    def trim(array: np.ndarray, axes: Axes) -> np.ndarray:
        for i, axis in enumerate(axes):
            array = leading(array, i - len(axes), sizes[axis]) if axis in sizes else array
        return array

    return map_arrays(trim, result, None)
