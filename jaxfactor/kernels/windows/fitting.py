"""Fitting consecutive windows, in the way that suits the estimator and the device."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxfactor.kernels.model.screening import in_either_form, screen
from jaxfactor.kernels.runtime.batching import map_batched, map_each, side_by_side
from jaxfactor.kernels.runtime.plan import ExecutionPath, path
from jaxfactor.kernels.windows.job import Job, Terms, WindowData, sweep
from jaxfactor.kernels.windows.runs import fit_run, longest_run
from jaxfactor.kernels.windows.segments import cut_into_segments

_SCREENING = ("min_periods", "min_assets", "balanced", "period_weights", "asset_weights")
_NOT_SHARED = ("period_weights", "asset_weights", "half_life", "iterations")
_LONGEST_SHARED = 2000  # Periods in a window.


def fits_in_runs(job: Job, data: WindowData) -> bool:
    """Whether `fit_run` serves this job."""
    options, estimator = job.settings(data), job.estimator
    if estimator.of_panel is None or data.grid or data.by_period or job.drops_zeros:
        return False
    if any(options.get(name) is not None for name in _NOT_SHARED):
        return False
    if job.step > job.window // 4 or job.window > _LONGEST_SHARED:
        return False
    assets = data.returns.shape[1]
    if (
        estimator.is_components
    ):  # Scales that differ by window do not factor out of a sum on assets.
        return bool(options["balanced"]) and (job.window >= assets or not options["standardize"])
    if options["balanced"] or estimator.looks_for_gaps(options):
        return job.window <= assets
    # The pairwise matrix passes from window to window, which would keep an accelerator waiting.
    return options.get("pairwise", True) and path() is ExecutionPath.CPU


def _in_runs(job: Job, data: WindowData, count: int) -> Any:
    """The models of any number of windows, from runs that go side by side."""
    runs = cut_into_segments(job, range(count), longest_run(job))
    if len(runs.firsts) == 1:
        return fit_run(job, data, count)

    def of_run(first: Array) -> Any:
        return fit_run(job, data.rows(first * job.step, runs.length), runs.size)

    return runs.joined(map_each(of_run, jnp.array(runs.firsts)))


def fit_windows(job: Job, data: WindowData, terms: Terms, count: int) -> Any:
    """The task's result, or the fit, for each of `count` windows. The grid's axes come second."""
    if job.estimator.looks_for_gaps(job.settings(data)):
        return in_either_form(
            data.returns, lambda x: fit_windows(job.with_options(balanced=x), data, terms, count)
        )
    use: Any = None if job.task is None else partial(job.use, data, terms)
    if fits_in_runs(job, data):
        models = _in_runs(job, data, count)
        if use is None:
            return models
        each = map_each if terms.grid else side_by_side  # A grid fills a CPU's cache by itself.
        return each(lambda given: use(*given), (models, jnp.arange(count)))
    use = use or (lambda result, _: result)

    def of_window(i: Array) -> Any:
        window = job.window_of(data, i)
        options = job.settings(window)
        if (
            job.estimator.for_each_gamma is not None
            and set(data.grid) == {"gamma"}
            and "half_life" not in options
        ):
            k, gammas = options["k"], data.grid["gamma"].astype(window.returns.dtype)
            panel = screen(window.returns, k, *(options[name] for name in _SCREENING))
            limits = {"tol": options["tol"], "max_iter": options["max_iter"]}
            models = job.estimator.for_each_gamma(
                panel, k, gammas, options["standardize"], **limits
            )
            return jax.vmap(lambda model: use(model, i))(models)
        return sweep(lambda **point: use(job.fit(window, **point), i), data.grid, map_each)

    return map_batched(of_window, jnp.arange(count), job.memory)
