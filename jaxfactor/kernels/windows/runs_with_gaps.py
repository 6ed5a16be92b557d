"""The screening and the pairwise matrices of a run of windows that have gaps."""

from typing import Any, NamedTuple, cast

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxfactor.kernels.model.panel import Panel, Run
from jaxfactor.kernels.model.screening import least_counts, screen
from jaxfactor.kernels.numerics.dense import divide_or_zero, matmul
from jaxfactor.kernels.numerics.gram import gram
from jaxfactor.kernels.windows.job import Job

_MOST_CHANGES = 128  # Assets that may enter or leave before a fresh product is as quick.
_MOST_CANCELLING = 100  # How far a sum of squares may exceed that about the mean.


class _Screened(NamedTuple):
    """What screening finds in a window, as in `Panel` and `Run`."""

    periods: Bool[Array, " T"]
    assets: Bool[Array, " N"]
    varying: Bool[Array, " N"]
    counts: Float[Array, " N"]
    finite: Bool[Array, ""]
    means: Float[Array, " N"]
    squares: Float[Array, " N"]


class _Sums(NamedTuple):
    """Cross-products of the run's periods over some assets, and their counts."""

    products: Float[Array, "L L"]
    pairs: Float[Array, "L L"]
    included: Bool[Array, " N"]


def _screen_together(
    job: Job, options: dict[str, Any], values: Array, mask: Array, inside: Array
) -> tuple[_Screened, Array]:
    """Every window's screening, and whether it is right: no period goes, and no sum cancels."""
    k, dtype = options["k"], values.dtype
    least_periods, least_assets = least_counts(k, options["min_periods"], options["min_assets"])
    sums, squares = (matmul(inside.astype(dtype), cells) for cells in (values, values**2))
    counts = matmul(inside.astype(mask.dtype), mask).astype(dtype)
    assets = counts >= least_periods.astype(dtype)
    varying = assets & (squares > 0)
    deviations = jnp.where(varying, squares - divide_or_zero(sums**2, counts), 0)
    is_precise = jnp.all(~varying | (_MOST_CANCELLING * deviations > squares))

    least = jnp.maximum(least_assets, k + 1).astype(jnp.float32)
    counts, widths = jnp.where(assets, counts, 0), matmul(varying.astype(mask.dtype), mask.T)
    least = jnp.maximum(least, jnp.where(least_assets > 0, 0, jnp.max(widths) / 10))
    periods, finite = jnp.ones((len(inside), job.window), bool), jnp.ones(len(inside), bool)
    means = divide_or_zero(sums, counts)
    found = _Screened(periods, assets, varying, counts, finite, means, deviations)
    return found, is_precise & jnp.all(~inside | (widths >= least))


def _screen_alone(options: dict[str, Any], returns: Array) -> _Screened:
    panel = screen(returns, options["k"], options["min_periods"], options["min_assets"], False)
    squares = jnp.where(panel.varying, panel.squares_about(means := panel.means()), 0)
    return _Screened(*panel[2:7], means, squares)


def _wild_assets(values: Array) -> Bool[Array, " N"]:
    """Those whose round-off would stay in a sum from which they were subtracted."""
    squares = jnp.sum(lax.stop_gradient(values) ** 2, axis=0)
    typical = jnp.exp(jnp.mean(jnp.log(squares), where=squares > 0))
    return squares > _MOST_CANCELLING * typical


def _for_assets(last: _Sums, included: Array, values: Array, mask: Array, wild: Array) -> _Sums:
    """The sums over other assets, from those that enter and leave if they are few and tame."""
    changed = included != last.included
    changes, most = jnp.sum(changed), min(_MOST_CHANGES, len(included))

    def afresh() -> _Sums:
        products, pairs = (gram(x, included.astype(x.dtype)) for x in (values, mask))
        return _Sums(products, pairs, included)

    def corrected() -> _Sums:
        chosen = jnp.nonzero(changed, size=most)[0]
        signs = jnp.where(jnp.arange(most) < changes, jnp.where(included[chosen], 1, -1), 0)
        moves = [
            matmul(cells * signs.astype(cells.dtype)[None, :], cells.T)
            for cells in (values[:, chosen], mask[:, chosen])
        ]
        return _Sums(last.products + moves[0], last.pairs + moves[1], included)

    return lax.cond((changes > most) | jnp.any(wild & last.included & changed), afresh, corrected)


def panels_with_gaps(
    job: Job, options: dict[str, Any], returns: Array, firsts: Array, inside: Array
) -> tuple[Panel, Run]:
    """Every window's screening, with nothing yet in its `values`, and its view of the run."""
    usable = jnp.isfinite(returns**2)  # Any other cell would spoil the windows that lack it too.
    # float32 holds the counts exactly, at twice the speed.
    values, mask = jnp.where(usable, returns, 0), usable.astype(jnp.float32)

    def alone(first: Array) -> _Screened:
        return _screen_alone(options, lax.dynamic_slice_in_dim(returns, first, job.window))

    together, is_right = _screen_together(job, options, values, mask, inside)
    is_right &= jnp.all(usable | jnp.isnan(returns))
    found = lax.cond(is_right, lambda: together, lambda: lax.map(alone, firsts))

    wild = _wild_assets(values)

    def advance(sums: _Sums, window: tuple[Array, ...]) -> tuple[_Sums, list[Array]]:
        first, varying, kept = window
        sums = _for_assets(sums, varying, values, mask, wild)
        parts = (lax.dynamic_slice(x, (first,) * 2, (job.window,) * 2) for x in sums[:2])
        return sums, [jnp.where(jnp.outer(kept, kept), x, 0).astype(values.dtype) for x in parts]

    square, nothing = jnp.zeros((len(values),) * 2, values.dtype), cast(Any, None)
    start = _Sums(square, square.astype(mask.dtype), jnp.zeros(values.shape[1], bool))
    matrices = lax.scan(advance, start, (firsts, found.varying, found.periods))[1]
    periods, assets, varying, counts, finite, means, squares = found
    run = Run(values, mask.astype(values.dtype), None, firsts, means, squares, *matrices)
    return Panel(nothing, None, periods, assets, varying, counts, finite, counts), run
