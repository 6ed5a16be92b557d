"""Fitting consecutive windows, in the way that suits the estimator and the device."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxfactor.model.screening import in_either_form, screen
from jaxfactor.runtime.batching import map_batched, map_each
from jaxfactor.runtime.plan import Path, path
from jaxfactor.windows.job import Job, Terms, WindowData, sweep
from jaxfactor.windows.runs import fit_run
from jaxfactor.windows.sliding import slide

_SCREENING = ("min_periods", "min_assets", "balanced", "period_weights", "asset_weights")
_NOT_SHARED = ("period_weights", "asset_weights", "half_life", "iterations")
_LONGEST_SHARED = 2000  # Periods in a window.


def _can_share(job: Job, data: WindowData) -> bool:
    """An accelerator recomputes instead, to have every window in flight."""
    options = job.settings(data)
    if data.grid or data.by_period or any(options.get(name) is not None for name in _NOT_SHARED):
        return False
    if job.drops_zeros:
        return False
    return path() is Path.CPU and job.step <= job.window // 4 and job.window <= _LONGEST_SHARED


def fits_in_runs(job: Job, data: WindowData) -> bool:
    """Whether `fit_run` serves this job."""
    if job.estimator.stages is None or not _can_share(job, data):
        return False
    options = job.settings(data)
    if options["balanced"] or job.estimator.looks_for_gaps(options):
        return job.window <= data.returns.shape[1]
    return bool(options.get("pairwise", True))  # A run's windows share the pairwise matrix.


def slides(job: Job, data: WindowData) -> bool:
    """Whether `slide` serves this job."""
    return job.estimator.is_components and job.settings(data)["balanced"] and _can_share(job, data)


def fit_windows(job: Job, data: WindowData, terms: Terms, count: int) -> Any:
    """The task's result, or the fit, for each of `count` windows. The grid's axes come second."""
    if job.estimator.looks_for_gaps(job.settings(data)):
        return in_either_form(
            data.returns, lambda x: fit_windows(job.with_options(balanced=x), data, terms, count)
        )
    use: Any = None if job.task is None else partial(job.use, data, terms)
    if fits_in_runs(job, data) and (count - 1) * job.step < job.window:
        models = fit_run(job, data, count)
        return models if use is None else map_each(lambda x: use(*x), (models, jnp.arange(count)))
    use = use or (lambda result, _: result)
    if slides(job, data):
        return slide(job, data, count, use)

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
