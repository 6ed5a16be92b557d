"""The pipeline: make the job, run its windows, order the grid, summarise, review and label."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxfactor.kernels.model.options import checked_memory
from jaxfactor.kernels.model.result import as_public
from jaxfactor.kernels.model.screening import check_sizes
from jaxfactor.kernels.runtime.plan import path_for
from jaxfactor.kernels.windows.drive import Outputs, drive
from jaxfactor.kernels.windows.evaluation import Outcome
from jaxfactor.kernels.windows.job import Job, Terms
from jaxfactor.wrappers.calls.call import in_own_precision
from jaxfactor.wrappers.calls.unlabel import labels_of_tracers
from jaxfactor.wrappers.checks.windows import review_windows, warn_of_concerns
from jaxfactor.wrappers.windows.analyses import Analysis, Run
from jaxfactor.wrappers.windows.jobs import make_data, make_job, on_the_device
from jaxfactor.wrappers.windows.labels import window_labels
from jaxfactor.wrappers.windows.request import Request
from jaxfactor.wrappers.windows.schedule import Schedule
from jaxfactor.wrappers.windows.users_functions import UsersFunction
from jaxfactor.wrappers.windows.widening import trimmed, widened

_LIGHTER = 4  # A summary of the windows is so many times less work than a fit of as many cells.


@contextmanager
def _computing(request: Request) -> Iterator[Request]:
    """Give the request in its own precision, and let a user's function know the assets' labels."""
    labels = request.call.labels
    is_users = request.kernel is None or request.kernel.is_users
    assets = {"N": labels["N"]} if "N" in labels and is_users else {}
    with in_own_precision(request.call) as call, labels_of_tracers(assets):
        yield request._replace(call=call)


def _jobs_for_each_k(job: Job, counts: Any) -> tuple[list[Job], bool]:
    """The jobs for a grid of k, and whether the largest k's factors hold those of the others."""
    if job.estimator.nests and dict(job.options)["balanced"]:
        return [job.with_options(k=int(max(counts)))], True
    return [job.with_options(k=int(k)) for k in counts], False


def _stacked_by_k(parts: list[Any], module: Any) -> Any:
    """Each k's outputs along a second axis. A smaller k holds none of the later factors."""
    if isinstance(parts[0], Outcome):
        most = max(part.positions.shape[-1] for part in parts)

        def widened(held: Any) -> Any:
            return module.pad(held, [(0, 0)] * (held.ndim - 1) + [(0, most - held.shape[-1])])

        parts = [part._replace(positions=widened(part.positions)) for part in parts]
    return jax.tree.map(lambda *leaves: module.stack(leaves, axis=1), *parts)


def _in_users_order(outputs: Any, computed: Sequence[str], given: Sequence[str]) -> Any:
    """Reorder the axes of the grid, which follow the axis of windows."""
    order = [1 + computed.index(name) for name in given]
    return jax.tree.map(lambda x: x.transpose(0, *order, *range(1 + len(order), x.ndim)), outputs)


def _run_grid(
    request: Request, schedule: Schedule, analysis: Analysis, memory: float
) -> tuple[Run, Analysis, Any]:
    """Run every window at every point of the grid.

    It also gives the analysis that suits the function's results, and the assets' concerns.
    """
    grid, call = request.grid, request.call
    for_function = set(grid) - analysis.task_names
    swept = sorted(for_function - {"k"})  # k sets the shapes, so it cannot be swept inside a job.
    job = make_job(request, schedule, for_function, analysis.task, memory)
    data = analysis.prepare(request, schedule, make_data(request, schedule, swept))
    jobs, task_sweeps_k = _jobs_for_each_k(job, grid["k"]) if "k" in grid else ([job], True)
    shape, data = (schedule.length, data.returns.shape[1]), widened(request, job, data)
    if data.is_given is not None:  # The kernels see the added assets, and would allow a larger k.
        check_sizes(shape, max(dict(x.options).get("k") or 0 for x in jobs))
    data = on_the_device(data)
    task_grid = {x: grid[x] for x in grid if x not in swept and (x != "k" or task_sweeps_k)}
    terms = Terms(request.task_options | analysis.task_constants, task_grid)

    parts: list[Outputs] = []
    for job in jobs:
        ready = data
        if request.kernel is None:
            function = UsersFunction(request, job, data, schedule.count)
            job, ready, are_models = function.ready(analysis.wants_weights)
            if (suited := analysis.for_results(are_models)) is not analysis:
                analysis, job = suited, replace(job, task=suited.task)
                data = ready = analysis.prepare(request, schedule, ready)
            call = call.with_labels(function.result_labels)
        parts.append(drive(job, ready, terms, schedule.count, call.on_host, analysis.alignment))

    outputs, computed = parts[0].results, [*swept, *sorted(task_grid)]
    if not task_sweeps_k:
        outputs = _stacked_by_k([part.results for part in parts], np if call.on_host else jnp)
        computed = ["k", *computed]
    outputs = _in_users_order(outputs, computed, list(grid))
    run = Run(request._replace(call=call), schedule, data, outputs)
    run = run._replace(outputs=analysis.complete(run))
    return run, analysis, parts[0].concerns if analysis.task is None else run.outputs.concerns


def _own_sizes(run: Run) -> dict[str, int]:
    """The lengths of the axes that added assets may have changed."""
    request, assets = run.request, run.request.call.size("N")
    default_k = request.kernel and request.kernel.estimator.default_k
    if not default_k or request.static_options.get("k") is not None or "k" in request.grid:
        return {"N": assets}
    return {"N": assets, "K": default_k(run.schedule.length, assets)}


def run_windows(request: Request, schedule: Schedule, analysis: Analysis, memory: float) -> Any:
    """Fit each window of a schedule, and give what an analysis makes of the fits."""
    request = request._replace(call=request.call.with_labels(window_labels(request, schedule)))
    with _computing(request) as request:
        run, analysis, concerns = _run_grid(request, schedule, analysis, checked_memory(memory))
        cells = run.data.returns.size * math.prod(map(len, request.grid.values()))
        with path_for(cells // _LIGHTER):
            result = as_public(analysis.summarise(run))
    call = run.request.call
    if not call.on_host:
        return result
    result = jax.tree.map(lambda x: np.array(x) if isinstance(x, jax.Array) else x, result)
    if run.data.is_given is not None:
        sizes = _own_sizes(run)
        result = trimmed(result, sizes)
        concerns = None if concerns is None else np.asarray(concerns)[..., : sizes["N"]]
    if (status := getattr(result, "status", None)) is not None:
        review_windows(call, status, analysis.noun, analysis.conflict(run, result))
    if concerns is not None:
        warn_of_concerns(call, np.asarray(concerns), analysis.noun)
    analysis.review(run, result)
    return analysis.label(run, result)
