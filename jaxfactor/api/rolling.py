"""`rolling`."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import is_dataclass
from functools import partial
from typing import Any, Literal

import jax
import numpy as np
import pandas as pd

from jaxfactor.api.window_request import Request
from jaxfactor.api.wrapping import as_public
from jaxfactor.frames.labels import with_labels
from jaxfactor.frames.messages import counted, name_some, warn
from jaxfactor.model.axes import Axes, map_arrays, present
from jaxfactor.model.options import check_choice, checked_option, whole_number
from jaxfactor.runtime.batching import MEMORY_BUDGET
from jaxfactor.runtime.compiling import Compiled
from jaxfactor.windows.drive import drive, review_windows
from jaxfactor.windows.job import Data, Job
from jaxfactor.windows.segments import fit_windows


@partial(Compiled, static_argnums=(0, 1, 2))
def _compute(job: Job, memory: float, count: int, data: Data, _: None) -> Any:
    return fit_windows(job, data, count, lambda result, _: result, memory)


def _labelled(request: Request, results: Any, positions: np.ndarray) -> Any:
    """`positions` are those of each window's periods in the sample, negative before its start."""
    labels = request.call.labels
    leading = ("W", *(f"grid {name}" for name in request.grid))

    def label(array: np.ndarray, axes: Axes) -> Any:
        axes = present(axes, array.ndim - len(leading))
        if "T" not in axes:
            return with_labels(array, leading + axes, labels)
        # Each window has its own dates, so they become a level of the rows.
        extra = ("",) if axes == ("T",) else ()
        own = {name: index for name, index in labels.items() if name != "T"}
        table = with_labels(
            array.reshape(array.shape + (1,) * len(extra)), leading + axes + extra, own
        )
        index = table.index
        dated = positions[index.codes[0], index.codes[len(leading)]]
        levels = [index.get_level_values(i) for i in range(index.nlevels)]
        levels[0] = levels[0].rename("end")
        levels[len(leading)] = labels.get("T", pd.RangeIndex(request.periods))[dated]
        table = table.set_axis(pd.MultiIndex.from_arrays(levels))[dated >= 0]
        return table.iloc[:, 0].rename(None) if extra else table

    def label_part(part: Any) -> Any:
        if is_ours(part):
            return map_arrays(label, part, None)
        return label(part, tuple(f"own {i}" for i in range(part.ndim - len(leading))))

    def is_ours(node: Any) -> bool:
        return is_dataclass(node) and type(node).__module__.startswith("jaxfactor")

    return jax.tree.map(label_part, results, is_leaf=is_ours)


def _warn_of_dropped_periods(request: Request, used: Any, positions: np.ndarray) -> None:
    dropped = ~used.reshape(len(used), -1, used.shape[-1]).any(axis=1) & (positions >= 0)
    if dropped.any():
        dates = np.unique(positions[dropped])
        names = name_some(dates, request.call.labels.get("T"))
        warn(f"Left {counted(len(dates), 'periods')} out of some windows, as NaN: {names}.")


def rolling(
    estimator: Callable[..., Any],
    returns: Any,
    window: int,
    *,
    step: int = 1,
    expanding: bool = False,
    by_period: Mapping[str, Any] | None = None,
    grid: Mapping[str, Any] | None = None,
    align: Literal["previous", "procrustes"] | None = "previous",
    fields: Iterable[str] | None = None,
    memory: float = MEMORY_BUDGET,
    **options: Any,
) -> Any:
    """Run `estimator(window_of_returns, **options)` on each window.

    Args:
        estimator: A function of this library, or any pure function of a JAX panel.
        returns: Periods by assets, NaN for gaps.
        window: The periods in a window.
        step: The periods from one window to the next.
        expanding: Start every window at the first period, so that `window` is the shortest.
            The estimator then gets rows of NaN before that period.
        by_period: Arguments to cut into windows too, such as `{"factors": factors}`.
        grid: Numbers to sweep, such as `{"gamma": [0, 10]}`. Each adds an axis after the windows.
        align: Give latent factors the signs and order ("previous") or the rotation ("procrustes")
            whose loadings are nearest those of the window before. None leaves each fit as it is.
        fields: The fields to keep, to save memory. The others are None.
        memory: The bytes that windows in progress may take, beside the result.
        **options: For the estimator, such as `k=3`. `min_periods` is the least number of
            observations for an asset to enter a window, and `half_life` weights its periods.

    Returns:
        The estimator's result with a leading window axis. For pandas input, that is the first
        level of the rows, and holds each window's last date: `result.loadings.loc[date]`.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(40, 50))
        >>> jf.rolling(jf.apc, returns, 24, k=2, step=4).loadings.shape
        (5, 50, 2)
    """
    check_choice("align", align, ("previous", "procrustes", None))
    if "k" in (grid or {}):
        raise ValueError("k changes the shape of the result, so call rolling once for each k.")
    request = Request(estimator, returns, by_period, grid, options)
    window, swept = request.check_window(window, 0), set(request.grid)
    job = request.job(window, whole_number("step", step, 1), expanding, swept)
    ends = np.arange(window - 1, request.periods, job.step)
    request.label_windows(ends)
    memory = checked_option("memory", memory, static=True)
    wanted = None if fields is None else (fields,) if isinstance(fields, str) else tuple(fields)
    with request.data(job.window - window, swept) as data:
        results = drive(
            request.call,
            _compute,
            request.as_traced_now(job, data),
            memory,
            data,
            None,
            horizon=0,
            memory=memory,
            align=align,
            fields=wanted,
        )
        results = as_public(request.in_users_order(results, sorted(swept), 1))
    if not request.call.on_host:
        return results
    review_windows(request.call, getattr(results, "status", None))
    positions = ends[:, None] + np.arange(1 - job.window, 1)
    if hasattr(results, "periods_used") and "period_weights" not in request.call.arguments:
        _warn_of_dropped_periods(request, results.periods_used, positions)
    return _labelled(request, results, positions) if request.call.labels else results
