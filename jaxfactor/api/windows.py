"""An estimator on every window of a sample."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, overload

from jaxfactor.api.kinds import Data, NotAModel, Table
from jaxfactor.api.model import FactorModel
from jaxfactor.kernels.model.fields import Batch
from jaxfactor.kernels.model.options import whole_number
from jaxfactor.kernels.runtime.plan import MEMORY_BUDGET
from jaxfactor.wrappers.windows.analyses import (
    KeepFits,
)
from jaxfactor.wrappers.windows.request import Inputs, make_request
from jaxfactor.wrappers.windows.run import run_windows
from jaxfactor.wrappers.windows.schedule import moving_windows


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
        estimator: A function of this library, or any function of a panel. Yours is batched if it
            is an `estimator` or a `jax.jit` function, or if the input is JAX's. Any other is called
            once for each window, in order, on your own kind of table.
        returns: Periods by assets, NaN for gaps.
        window: The periods in a window.
        step: The periods from one window to the next.
        expanding: Start every window at the first period, so that `window` is the shortest. A
            function of JAX arrays then gets rows of NaN before that period.
        by_period: Arguments to cut into windows too, such as `{"factors": factors}`.
        grid: Numbers to sweep, such as `{"gamma": [0, 10]}`. Each adds an axis after the windows.
        align: Give latent factors the signs and order ("previous") or the rotation ("procrustes")
            whose loadings are nearest those of the window before. None leaves each fit as it is.
        fields: The fields to keep, to save memory. The others are None, except for `status`,
            `converged`, `iterations` and `periods_used`.
        memory: The bytes that windows in progress may take on each device, beside the result. By
            default, what `execution` sets, or the device.
        **options: The estimator's options, such as `k=3`. `min_periods` is the least number of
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
    analysis = KeepFits(align, fields)
    if "k" in (grid or {}):
        raise ValueError("k changes the shape of the result, so call rolling once for each k.")
    request = make_request(
        Inputs(estimator, returns, by_period, grid, options), analysis.task_names
    )
    schedule = moving_windows(
        request.periods, window, whole_number("step", step, 1), expanding, horizon=0
    )
    return run_windows(request, schedule, analysis, memory)
