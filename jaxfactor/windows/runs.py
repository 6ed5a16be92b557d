"""A run of overlapping windows on a CPU, which share one Gram matrix and a few banded products."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxfactor.estimators.moments import PeriodMoments
from jaxfactor.model.panel import Panel, Run
from jaxfactor.model.screening import check_sizes, least_counts, screen
from jaxfactor.numerics.dense import diagonal, divide_or_zero, matmul
from jaxfactor.numerics.gram import gram
from jaxfactor.windows.job import Job, WindowData

_MOST_CHANGES = 128  # Assets that may enter or leave before a fresh product is as quick.
_MOST_CANCELLING = 100  # How far a sum of squares may exceed that about the mean.


class _Screened(NamedTuple):
    """What screening finds in a window, as in `Panel` and `Run`."""

    periods: Bool[Array, " T"]
    assets: Bool[Array, " N"]
    varying: Bool[Array, " N"]
    counts: Float[Array, " N"]
    finite: Bool[Array, ""]
    squares: Float[Array, " N"]


class _Sums(NamedTuple):
    """Cross-products of the run's periods over some assets, and their counts."""

    products: Float[Array, "L L"]
    pairs: Float[Array, "L L"] | None
    included: Bool[Array, " N"]


def _screen_together(
    job: Job, options: dict[str, Any], values: Array, mask: Array | None, firsts: Array
) -> tuple[_Screened, Array]:
    """Every window's screening, and whether it is right: no period goes, and no sum cancels."""
    k, dtype = options["k"], values.dtype
    least_periods, least_assets = least_counts(k, options["min_periods"], options["min_assets"])
    place = jnp.arange(len(values), dtype=firsts.dtype)[None, :] - firsts[:, None]
    inside = (place >= 0) & (place < job.window)
    # Nothing is subtracted, so an outlier leaves no round-off in the windows that lack it.
    sums, squares = (matmul(inside.astype(dtype), cells) for cells in (values, values**2))
    counts = jnp.full_like(sums, job.window)
    if mask is not None:
        counts = matmul(inside.astype(mask.dtype), mask).astype(dtype)
    assets = counts >= least_periods.astype(dtype)
    varying = assets & (squares > 0)
    deviations = jnp.where(varying, squares - divide_or_zero(sums**2, counts), 0)
    is_precise = jnp.all(~varying | (_MOST_CANCELLING * deviations > squares))

    least = jnp.maximum(least_assets, k + 1).astype(jnp.float32)
    if mask is None:
        keeps_periods = jnp.all(jnp.sum(varying.astype(jnp.float32), axis=1) >= least)
    else:
        counts, widths = jnp.where(assets, counts, 0), matmul(varying.astype(mask.dtype), mask.T)
        least = jnp.maximum(least, jnp.where(least_assets > 0, 0, jnp.max(widths) / 10))
        keeps_periods = jnp.all(~inside | (widths >= least))
    periods, finite = jnp.ones((len(firsts), job.window), bool), jnp.ones(len(firsts), bool)
    found = _Screened(periods, assets, varying, counts, finite, deviations)
    return found, is_precise & keeps_periods


def _screen_alone(options: dict[str, Any], returns: Array) -> _Screened:
    limits = options["min_periods"], options["min_assets"], options["balanced"]
    panel = screen(returns, options["k"], *limits)
    squares = panel.squares_about(
        divide_or_zero(matmul(panel.constant, panel.values), panel.counts)
    )
    squares = jnp.where(panel.varying, squares, 0)
    return _Screened(
        panel.periods, panel.assets, panel.varying, panel.counts, panel.finite, squares
    )


def _for_assets(last: _Sums, included: Array, values: Array, mask: Array | None) -> _Sums:
    """The sums over other assets, from those that enter and leave if they are few."""
    changed = included != last.included
    changes, most = jnp.sum(changed), 0 if mask is None else min(_MOST_CHANGES, len(included))

    def afresh() -> _Sums:
        pairs = None if mask is None else gram(mask, included.astype(mask.dtype))
        return _Sums(gram(values, included.astype(values.dtype)), pairs, included)

    def corrected() -> _Sums:
        if mask is None or last.pairs is None:
            return last
        chosen = jnp.nonzero(changed, size=most)[0]
        signs = jnp.where(jnp.arange(most) < changes, jnp.where(included[chosen], 1, -1), 0)
        moves = [
            matmul(cells * signs.astype(cells.dtype)[None, :], cells.T)
            for cells in (values[:, chosen], mask[:, chosen])
        ]
        return _Sums(last.products + moves[0], last.pairs + moves[1], included)

    return lax.cond(changes > most, afresh, corrected)


def _moments(sums: _Sums, first: Array, panel: Panel) -> PeriodMoments:
    kept = panel.constant

    def in_window(matrix: Array) -> Array:
        square = lax.dynamic_slice(matrix, (first, first), (len(kept), len(kept)))
        return square.astype(kept.dtype) * jnp.outer(kept, kept)

    pairs = panel.pair_counts() if sums.pairs is None else in_window(sums.pairs)
    matrix = divide_or_zero(in_window(sums.products), pairs)
    return PeriodMoments(diagonal(matrix), pairs, matrix)


def fit_run(job: Job, data: WindowData, count: int) -> Any:
    """The models of `count` windows that share a period, for an estimator with `stages`."""
    options, stages = job.settings(data), job.estimator.stages
    assert stages is not None
    returns = data.returns[: (count - 1) * job.step + job.window]
    check_sizes((job.window, returns.shape[1]), options["k"])
    firsts = job.step * jnp.arange(count, dtype=jnp.int32)
    usable = jnp.isfinite(returns**2)  # Any other cell would spoil the windows that lack it too.
    values, is_sound = jnp.where(usable, returns, 0), jnp.all(usable)
    mask = None
    if not options["balanced"]:
        # float32 holds the counts exactly, at twice the speed.
        mask, is_sound = usable.astype(jnp.float32), jnp.all(usable | jnp.isnan(returns))

    def window(cells: Array, first: Array) -> Array:
        return lax.dynamic_slice_in_dim(cells, first, job.window)

    together, is_right = _screen_together(job, options, values, mask, firsts)
    screened = lax.cond(
        is_sound & is_right,
        lambda: together,
        lambda: lax.map(lambda first: _screen_alone(options, window(returns, first)), firsts),
    )

    def panel_of(first: Array, found: _Screened) -> Panel:
        cells, observed = window(values, first), None
        if mask is not None:
            counted = window(usable, first) & found.periods[:, None] & found.assets[None, :]
            cells, observed = jnp.where(counted, cells, 0), counted.astype(cells.dtype)
        return Panel(cells, observed, *found[:5], found.counts)

    def solve(sums: _Sums, place: tuple[Array, _Screened]) -> tuple[_Sums, Any]:
        panel = panel_of(*place)
        sums = _for_assets(sums, panel.varying, values, mask)
        limits = {name: options[name] for name in ("tol", "max_iter") if name in options}
        return sums, stages.solve(panel, options["k"], _moments(sums, place[0], panel), **limits)

    def finish(first: Array, found: _Screened, solved: Any) -> Any:
        observed = None if mask is None else mask.astype(values.dtype)
        # Only the run's cells are read. A copy for each window would count against the memory.
        unread = jnp.full((job.window, values.shape[1]), jnp.nan, values.dtype)
        panel = Panel(unread, None if mask is None else unread, *found[:5], found.counts)
        return stages.finish(
            panel._replace(run=Run(values, observed, first, found.squares)), solved
        )

    square = jnp.zeros((len(values), len(values)), values.dtype)
    pairs = None if mask is None else square.astype(mask.dtype)
    nothing = _Sums(square, pairs, jnp.zeros(values.shape[1], bool))
    solved = lax.scan(solve, nothing, (firsts, screened))[1]
    return jax.vmap(finish)(firsts, screened, solved)
