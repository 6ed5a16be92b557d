"""Leaving out of each segment the assets that are not alive in it, as most of CRSP's are not."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxfactor.kernels.model.axes import field_axes
from jaxfactor.kernels.runtime.size_classes import size_class
from jaxfactor.kernels.windows.job import Job, WindowData
from jaxfactor.kernels.windows.segments import Segments

_FEWEST_ASSETS = 500
_SPARE_COLUMNS = 8
_LARGEST_SHARE = 0.7  # With more alive, moving the columns costs what it saves.


class ActiveAssets(NamedTuple):
    """A segment's assets. They are followed by columns of NaN, which stand for all the others."""

    columns: np.ndarray
    width: int
    assets: int

    def narrowed(self, array: np.ndarray, fill: float) -> np.ndarray:
        """Keep only the segment's assets along an array's last axis."""
        result = np.full((*array.shape[:-1], self.width), fill, array.dtype)
        result[..., : len(self.columns)] = array.take(self.columns, axis=-1)
        return result

    def narrowed_rows(self, data: WindowData) -> WindowData:
        """Keep only the segment's assets in its returns, and in the flags of which are trading."""
        is_trading = None if data.is_trading is None else self.narrowed(data.is_trading, False)
        returns = self.narrowed(data.returns, np.nan)
        return data._replace(returns=returns, is_trading=is_trading, is_given=None)

    def places(self) -> np.ndarray:
        """Where each asset's results are."""
        places = np.full(self.assets, self.width - 1)
        places[self.columns] = np.arange(len(self.columns))
        return places

    def widen(self, array: np.ndarray, axis: int, out: np.ndarray) -> None:
        """Write an array of the segment's assets into one that has every asset."""
        if out.flags.c_contiguous or axis != -1:
            array.take(self.places(), axis, out, "clip")
            return
        # `take` would fill any other table through a copy.
        for j in range(out.shape[-2]):
            array[..., j, :].take(self.places(), -1, out[..., j, :], "clip")


def may_leave_out(job: Job, data: WindowData) -> bool:
    """Whether the returns are wide, have gaps, and are all that has an axis of assets."""
    options = job.settings(data)
    if not job.estimator.ignores_absent or options["balanced"] or data.by_period:
        return False
    return options["asset_weights"] is None and data.returns.shape[1] >= _FEWEST_ASSETS


def active_assets(
    job: Job, data: WindowData, seen: np.ndarray, segments: Segments
) -> list[ActiveAssets] | None:
    """The assets `seen` often enough to enter each segment, or None if most are in some."""
    options = job.settings(data)
    least = max(options["k"] + 2, options.get("min_periods") or 0)
    rows = (seen[first * job.step :][: segments.length] for first in segments.firsts)
    alive = [np.flatnonzero(part.sum(axis=0, dtype=np.int32) >= least) for part in rows]
    # The spare columns also keep the rows' stride from a power of two, which thrashes the cache.
    width = size_class(max(*map(len, alive), options["k"])) + _SPARE_COLUMNS
    if width > _LARGEST_SHARE * seen.shape[1]:
        return None
    return [ActiveAssets(columns, width, seen.shape[1]) for columns in alive]


def asset_dimensions(results: Any) -> list[int | None]:
    """For each leaf of a result, its dimension of assets, counted from the end."""
    kind: Any = type(results)
    return [
        axes.index("N") - len(axes) if axes and "N" in axes else None
        for name, axes in field_axes(kind).items()
        if axes is not None or isinstance(results, tuple)
        for _ in jax.tree.leaves(getattr(results, name))
    ]
