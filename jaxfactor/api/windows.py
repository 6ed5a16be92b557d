"""`rolling`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, Literal, overload

import numpy as np

from jaxfactor.api.hardware import checked_memory
from jaxfactor.api.kinds import Data, NotAModel, Table
from jaxfactor.api.model import FactorModel
from jaxfactor.api.window_request import Request
from jaxfactor.frames.windows import (
    label_fits,
    review_windows,
    warn_of_concerns,
    warn_of_dropped_periods,
)
from jaxfactor.model.fields import Batch
from jaxfactor.model.options import check_choice, whole_number
from jaxfactor.model.result import as_public
from jaxfactor.runtime.compiling import Compiled
from jaxfactor.runtime.plan import MEMORY_BUDGET
from jaxfactor.windows import job as jobs
from jaxfactor.windows.drive import drive
from jaxfactor.windows.fitting import fit_windows


@partial(Compiled, static_argnums=(0, 1, 2))
def _compute(job: jobs.Job, memory: float, count: int, data: jobs.Data, _: None) -> Any:
    return fit_windows(job, data, count, None, memory)


@overload
def rolling(
    estimator: Callable[..., FactorModel],
    returns: Data[Table],
    window: int,
    *,
    step: int = ...,
    expanding: bool = ...,
    by_period: Mapping[str, Any] | None = ...,
    grid: Mapping[str, Any] | None = ...,
    align: Literal["previous", "procrustes"] | None = ...,
    fields: Iterable[str] | None = ...,
    memory: float = ...,
    **options: Any,
) -> FactorModel[Batch[Table]]: ...
@overload
def rolling(
    estimator: Callable[..., NotAModel],
    returns: Data[Any],
    window: int,
    *,
    step: int = ...,
    expanding: bool = ...,
    by_period: Mapping[str, Any] | None = ...,
    grid: Mapping[str, Any] | None = ...,
    align: Literal["previous", "procrustes"] | None = ...,
    fields: Iterable[str] | None = ...,
    memory: float = ...,
    **options: Any,
) -> Any: ...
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
        estimator: A function of this library, or any function of a panel. Yours is batched if JAX
            can trace it and it then means the same, and otherwise is called for each window.
        returns: Periods by assets, NaN for gaps.
        window: The periods in a window.
        step: The periods from one window to the next.
        expanding: Start every window at the first period, so that `window` is the shortest. A
            function of JAX arrays then gets rows of NaN before that period.
        by_period: Arguments to cut into windows too, such as `{"factors": factors}`.
        grid: Numbers to sweep, such as `{"gamma": [0, 10]}`. Each adds an axis after the windows.
        align: Give latent factors the signs and order ("previous") or the rotation ("procrustes")
            whose loadings are nearest those of the window before. None leaves each fit as it is.
        fields: The fields to keep, to save memory. The others are None.
        memory: The bytes that windows in progress may take on each device, beside the result. By
            default, what `execution` sets, or the device.
        **options: For the estimator, such as `k=3`. `min_periods` is the least number of
            observations for an asset to enter a window, and `half_life` weights its periods.

    Returns:
        The estimator's result with a leading window axis. For pandas input, that is the first
        level of the rows, and holds each window's last date: `result.loadings.loc[date]`.

    Source:
        Fama and MacBeth (1973) estimate on moving windows.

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
    memory = checked_memory(memory)
    wanted = None if fields is None else (fields,) if isinstance(fields, str) else tuple(fields)
    concerns: list[np.ndarray] = []
    with request.data(job.window - window, swept) as data:
        job, data = request.ready(job, data, len(ends))
        results = drive(
            _compute,
            job,
            memory,
            data,
            None,
            on_host=request.call.on_host,
            horizon=0,
            memory=memory,
            align=align,
            fields=wanted,
            review=concerns.append,
        )
        results = as_public(request.in_users_order(results, sorted(swept), 1))
    if not request.call.on_host:
        return results
    review_windows(request.call, getattr(results, "status", None))
    for flags in concerns:
        warn_of_concerns(request.call, flags)
    positions = ends[:, None] + np.arange(1 - job.window, 1)
    if hasattr(results, "periods_used") and "period_weights" not in request.call.arguments:
        warn_of_dropped_periods(request.call, results.periods_used, positions)
    return (
        label_fits(request.call, request.grid, results, positions)
        if request.call.labels
        else results
    )
