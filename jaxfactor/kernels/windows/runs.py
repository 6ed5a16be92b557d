"""A run of overlapping windows, which share one Gram matrix and a few banded products.

No period is subtracted from a sum, so an outlier leaves no round-off in windows that lack it.
"""

import inspect
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfactor.kernels.model.panel import Panel, Run
from jaxfactor.kernels.model.screening import check_sizes, least_counts
from jaxfactor.kernels.numerics.dense import matmul
from jaxfactor.kernels.numerics.gram import gram
from jaxfactor.kernels.runtime.solving import as_solution
from jaxfactor.kernels.windows.job import Job, WindowData
from jaxfactor.kernels.windows.runs_with_gaps import panels_with_gaps

_LEAST_SPAN = 32
_SHARED = ("values", "mask", "centre")


def longest_run(job: Job) -> int:
    """The most windows in a run. Long ones all have half of their periods in common."""
    return 1 + min(max(job.window // 2, _LEAST_SPAN), job.window - 1) // job.step


def side_of_matrix(job: Job, assets: int) -> int:
    """The rows of each window's Gram matrix."""
    return min(job.window, assets) if job.estimator.is_components else job.window


def _products(job: Job, values: Array, firsts: Array) -> Array:
    """Each window's Gram matrix, for the solvers only."""
    (length, assets), window = values.shape, job.window
    if not job.estimator.is_components or window < assets:
        whole = as_solution(gram(values, None))
        parts = jax.vmap(lambda first: lax.dynamic_slice(whole, (first,) * 2, (window,) * 2))
        return lax.optimization_barrier(parts(firsts))  # Fused, the copy is not vectorised.
    # Beside the common periods, a window has the last few before them and the first few after.
    span = length - window
    edges = jnp.concatenate([values[:span], values[window:]])
    own = jax.vmap(lambda first: gram(lax.dynamic_slice_in_dim(edges, first, span).T, None))
    return as_solution(gram(values[span:window].T, None)[None] + own(firsts))


def _complete_panels(
    job: Job, options: dict[str, Any], returns: Array, firsts: Array, inside: Array
) -> tuple[Panel, Run]:
    """Every window's screening, with nothing yet in its `values`, and its view of the run."""
    k, count, dtype = options["k"], len(firsts), returns.dtype
    least_periods, least_assets = least_counts(k, options["min_periods"], options["min_assets"])
    usable = jnp.isfinite(returns**2)  # Any other cell would spoil the windows that lack it too.
    finite = jnp.all(~inside | jnp.all(usable, axis=1)[None, :], axis=1)
    # About the common periods' means, no sum of squares cancels, and a constant asset is zero.
    common = jnp.where(usable, lax.stop_gradient(returns), 0)[-job.window : job.window]
    centre = common[0] + jnp.mean(common - common[:1], axis=0)
    values = jnp.where(usable, returns - centre[None, :], 0)

    sums, squares = (matmul(inside.astype(dtype), cells) for cells in (values, values**2))
    assets = jnp.full(sums.shape, job.window >= least_periods)
    varying = assets & (squares > 0)
    is_wide = jnp.sum(varying, axis=1) >= jnp.maximum(least_assets, k + 1)
    periods = jnp.broadcast_to(is_wide[:, None], (count, job.window))
    counts, means = jnp.full_like(sums, job.window), sums / job.window
    moments = centre[None, :] + means, squares - sums * means
    if job.estimator.whitens_periods:  # A centre would drown a quiet period in its round-off.
        centre = jnp.where(jnp.all(varying, axis=0), 0, centre)
        values = jnp.where(usable, returns - centre[None, :], 0)
    products = _products(job, lax.stop_gradient(values), firsts)
    nothing: Any = None
    panel = Panel(nothing, None, periods, assets, varying, counts, finite, counts)
    return panel, Run(values, None, centre, firsts, *moments, products, None)


def fit_run(job: Job, data: WindowData, count: int) -> Any:
    """The models of `count` windows that share a period, for an estimator with `of_panel`."""
    options, of_panel = job.settings(data), job.estimator.of_panel
    assert of_panel is not None
    returns = data.returns[: (count - 1) * job.step + job.window]
    check_sizes((job.window, returns.shape[1]), options["k"])
    firsts = job.step * jnp.arange(count, dtype=jnp.int32)
    place = jnp.arange(len(returns), dtype=jnp.int32)[None, :] - firsts[:, None]
    screen = _complete_panels if options["balanced"] else panels_with_gaps
    panels, runs = screen(job, options, returns, firsts, (place >= 0) & (place < job.window))
    fit = partial(
        of_panel, **{x: options[x] for x in [*inspect.signature(of_panel).parameters][1:]}
    )

    def of_window(panel: Panel, run: Run) -> Any:
        # Only the run's cells are read. A copy for each window would count against the memory.
        unread = jnp.full((job.window, returns.shape[1]), jnp.nan, returns.dtype)
        observed = None if run.mask is None else unread
        return fit(panel._replace(values=unread, observed=observed, run=run))

    axes = Run._make(None if name in _SHARED else 0 for name in Run._fields)
    return jax.vmap(of_window, (0, axes))(panels, runs)
