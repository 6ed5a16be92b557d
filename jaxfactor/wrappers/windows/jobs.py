"""Splitting a request into the job that is compiled, and the data that the job runs on."""

import inspect
from collections.abc import Collection
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxfactor.kernels.estimators.record import Estimator
from jaxfactor.kernels.model.screening import Gaps
from jaxfactor.kernels.runtime import plan
from jaxfactor.kernels.runtime.precision import is_tracing
from jaxfactor.kernels.runtime.sharding import on_one_device
from jaxfactor.kernels.windows.job import EXPOSURE_TABLES, Job, Task, WindowData
from jaxfactor.wrappers.calls.public import PublicKernel
from jaxfactor.wrappers.windows.request import Request
from jaxfactor.wrappers.windows.schedule import Schedule

_FOR_ANY_ESTIMATOR = {"half_life", "min_periods"}


def _defaults(kernel: PublicKernel, given: set[str]) -> dict[str, Any]:
    """The defaults of the options that were not given."""
    name, (_, *options) = kernel.body.__name__, kernel.parameters.values()
    if unknown := given - {option.name for option in options} - _FOR_ANY_ESTIMATOR:
        raise TypeError(f"{name} takes no option {min(unknown)!r}.")
    defaults = {option.name: option.default for option in options if option.name not in given}
    if required := [x for x, default in defaults.items() if default is inspect.Parameter.empty]:
        raise TypeError(f"{name} needs {required[0]}: pass it by name.")
    return defaults


def make_job(
    request: Request, schedule: Schedule, swept: Collection[str], task: Task | None, memory: float
) -> Job:
    """The static part of a run. `swept` are the function's options that the grid supplies."""
    kernel, call, options = request.kernel, request.call, dict(request.static_options)
    if kernel:
        options |= _defaults(kernel, {*options, *call.arguments, *swept} - {"returns"})
    if kernel and "balanced" in kernel.parameters:
        if schedule.expanding or request.has_zero_runs or call.gaps.get("returns"):
            options["balanced"] = Gaps.SEEN
        elif "returns" in call.gaps:
            options["balanced"] = True
    return Job(
        function=request.function,
        estimator=kernel.estimator if kernel else Estimator(),
        options=tuple(sorted(options.items())),
        window=schedule.length,
        step=schedule.step,
        task=task,
        memory=memory,
        drops_zeros=kernel is not None and request.has_zero_runs,
        is_ours=kernel is not None and not kernel.is_users,
    )


def after_blank_rows(array: Any, count: int, blank: float = np.nan) -> Any:
    """An array with some blank rows before its first, as an expanding window needs."""
    module = jnp if isinstance(array, jax.Array) else np
    widths = [(count, 0)] + [(0, 0)] * (array.ndim - 1)
    return module.pad(array, widths, constant_values=blank) if count else array


def make_data(request: Request, schedule: Schedule, swept: Collection[str]) -> WindowData:
    """The arrays of a run."""
    options = dict(request.call.arguments)
    returns = after_blank_rows(options.pop("returns"), schedule.blank_rows)
    by_period = {
        x: after_blank_rows(options.pop(x), schedule.blank_rows) for x in request.by_period
    }
    if request.has_next_exposures:
        (name,) = set(EXPOSURE_TABLES) & set(by_period)
        by_period[name] = np.concatenate([by_period[name], options.pop("latest")[None]])
    return WindowData(returns, by_period, options, {name: request.grid[name] for name in swept})


def on_the_device(data: WindowData) -> WindowData:
    """The data, with its periods sent to an accelerator once."""
    if plan.path() is not plan.ExecutionPath.ACCELERATOR or is_tracing():
        return data
    returns, by_period = jax.tree.map(on_one_device, (data.returns, data.by_period))
    return data._replace(returns=returns, by_period=by_period)
