"""The rules for which periods and assets are left out of a fit."""

from collections.abc import Callable
from enum import Enum, auto
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxfactor.kernels.model.panel import Panel, squares_about_first
from jaxfactor.kernels.numerics.columns import counts_and_ranges
from jaxfactor.kernels.numerics.dense import divide_or_zero, matmul, sqrt_or_zero
from jaxfactor.kernels.runtime.batching import in_any_lane
from jaxfactor.kernels.runtime.solving import as_solution


class Padded(Enum):
    """A balanced panel that was extended to a size class. Like True, it rules out other gaps."""

    AT_END = auto()  # Whole periods of NaN follow the last real one.
    WITH_ASSETS = auto()  # Whole assets of NaN do too, since assets of zeros would be counted.


class Gaps(Enum):
    """A panel that was seen to have gaps, where False leaves it open."""

    SEEN = auto()

    def __bool__(self) -> bool:
        return False


Balance = bool | Padded | Gaps


def in_either_form(returns: Array, fit: Callable[[Balance], Any]) -> Any:
    """Run the quick fit for complete panels, unless some panel of the batch has a gap."""
    has_gaps = in_any_lane(jnp.any(jnp.isnan(returns)))
    return lax.cond(has_gaps, lambda: fit(Gaps.SEEN), lambda: fit(True))


def _median_of_positive(counts: Array) -> Array:
    positive = jnp.sum(counts > 0)
    middle = len(counts) - 1 - jnp.stack([(positive - 1) // 2, positive // 2])
    return jnp.mean(jnp.sort(counts)[middle])


def _screen_balanced(
    returns: Array,
    k: int,
    min_periods: Array,
    min_assets: Array,
    rows: Array | None,
    columns: Array,
) -> Panel:
    count = jnp.asarray(len(returns)) if rows is None else jnp.sum(rows)
    squares = squares_about_first(returns, rows)
    kept = columns & (count >= min_periods.astype(count.dtype))
    varying = kept & (squares != 0)
    periods = jnp.full(len(returns), jnp.sum(varying) >= jnp.maximum(min_assets, k + 1))
    if rows is not None:
        periods &= rows
    counts = jnp.full(len(kept), count.astype(returns.dtype))
    finite = jnp.all(jnp.isfinite(squares))
    return Panel(returns, None, periods, kept, varying, counts, finite, counts, rows=rows)


class _Kept(NamedTuple):
    periods: Array
    assets: Array
    varying: Array
    counts: Array
    finite: Array
    least: Array
    changed: Array


def with_gaps(values: Array, seen: Array, k: int, min_periods: Array, min_assets: Array) -> Panel:
    """The panel of the cells that are `seen`, with what it leaves out marked but not yet zeroed."""
    dtype = values.dtype

    def narrow(last: _Kept) -> _Kept:
        counts, ranges = counts_and_ranges(values, last.periods)
        assets = counts >= min_periods.astype(dtype)
        varying = assets & (ranges > 0)
        widths = matmul(seen, varying.astype(seen.dtype)).astype(dtype)
        widths = jnp.where(last.periods, widths, 0)
        least = jnp.where(last.least > 0, last.least, _median_of_positive(widths) / 10)
        kept = widths >= jnp.maximum(least, k + 1)
        finite = last.finite & jnp.all(jnp.isfinite(ranges))
        return _Kept(kept, assets, varying, counts, finite, least, jnp.any(kept != last.periods))

    # Leaving out a period can leave an asset too short, and the reverse, so repeat until stable.
    periods, assets, yes = *(jnp.ones(size, bool) for size in values.shape), jnp.bool_(True)
    counts = jnp.zeros(len(assets), dtype)
    first = _Kept(periods, assets, assets, counts, yes, min_assets.astype(dtype), yes)
    last = lax.while_loop(lambda last: last.changed, narrow, lax.stop_gradient(first))
    periods, assets, varying, counts, finite = as_solution(last[:5])
    counts = jnp.where(assets, counts, 0)
    return Panel(values, seen, periods, assets, varying, counts, finite, counts)


def _screen_gaps(returns: Array, k: int, min_periods: Array, min_assets: Array) -> Panel:
    data = lax.stop_gradient(returns)
    panel = with_gaps(data, (~jnp.isnan(data)).astype(jnp.float32), k, min_periods, min_assets)
    cells = ~jnp.isnan(data) & panel.periods[:, None] & panel.assets[None, :]
    return panel._replace(values=jnp.where(cells, returns, 0), observed=cells.astype(data.dtype))


def least_counts(
    k: int, min_periods: ArrayLike | None, min_assets: ArrayLike | None
) -> tuple[Array, Array]:
    """The periods that an asset needs, and the assets that a period needs, or zero by default."""
    least_assets = jnp.asarray(0) if min_assets is None else jnp.maximum(min_assets, 1)
    return jnp.maximum(0 if min_periods is None else min_periods, k + 2), least_assets


def most_factors(shape: tuple[int, ...]) -> int:
    """The largest k that a panel of this shape can carry."""
    return min(shape[0] - 2, shape[1] - 1)


def check_sizes(shape: tuple[int, ...], k: int) -> None:
    """Refuse a panel too small for k factors."""
    most = most_factors(shape)
    if most < 0:
        raise ValueError(f"returns needs at least 2 periods and 1 asset, not shape {shape}.")
    if k > most == 0:
        raise ValueError(f"Even one factor needs 3 periods and 2 assets, not returns of {shape}.")
    if k > most:
        raise ValueError(
            f"k must be at most {most} for {shape[0]:,} periods of {shape[1]:,} assets, not {k}: "
            "a fit needs k + 2 periods and k + 1 assets."
        )


def mean_one(weights: Array, kept: Array) -> Array:
    """Weights that average one over what is kept, and are zero elsewhere."""
    weights = jnp.where(kept, weights, 0)
    return divide_or_zero(weights * jnp.sum(kept).astype(weights.dtype), jnp.sum(weights))


def weighted(panel: Panel, by_period: Array | None, by_asset: Array | None) -> Panel:
    """The panel with a user's weights on what it kept."""
    given = [weights for weights in (by_period, by_asset) if weights is not None]
    if given:
        bad = [jnp.any((weights < 0) | jnp.isinf(weights)) for weights in given]
        panel = panel._replace(valid_weights=~jnp.any(jnp.stack(bad)))
    if by_asset is not None:
        panel = panel._replace(asset_weights=mean_one(by_asset, panel.varying))
    if by_period is None:
        return panel
    weights = mean_one(by_period, panel.periods)
    return panel._replace(
        values=panel.values * sqrt_or_zero(weights)[:, None],
        counts=panel.counts if panel.mask is None else matmul(weights, panel.mask),
        period_weights=weights,
    )


def screen(
    returns: Float[Any, "T N"],
    k: int,
    min_periods: ArrayLike | None,
    min_assets: ArrayLike | None,
    balanced: Balance,
    period_weights: Float[Any, " T"] | None = None,
    asset_weights: Float[Any, " N"] | None = None,
) -> Panel:
    """Leave out assets with too few periods, periods with too few assets, and what has no weight.

    No limit goes below what a fit needs: k + 2 periods for an asset, k + 1 assets for a period.
    """
    check_sizes(returns.shape, k)
    least_periods, least_assets = least_counts(k, min_periods, min_assets)
    blank = 0 if balanced else jnp.nan
    rows, columns = None, jnp.ones(returns.shape[1], bool)
    if period_weights is not None:
        rows = period_weights > 0
    elif balanced is Padded.AT_END:
        rows = ~jnp.isnan(returns[:, 0])
    if rows is not None:
        returns = jnp.where(rows[:, None], returns, blank)
    if asset_weights is not None:
        columns = asset_weights > 0
        returns = jnp.where(columns[None, :], returns, blank)
    if balanced:
        panel = _screen_balanced(returns, k, least_periods, least_assets, rows, columns)
    else:
        panel = _screen_gaps(returns, k, least_periods, least_assets)
    return weighted(panel, period_weights, asset_weights)
