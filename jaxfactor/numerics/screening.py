"""The rules for which periods and assets are left out of a fit."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxfactor.numerics.dense import divide_or_zero, matmul, sqrt_or_zero
from jaxfactor.numerics.panel import Panel, squares_about_first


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
    count, compared = jnp.asarray(len(returns)), returns
    if rows is not None:
        count = jnp.sum(rows)
        compared = jnp.where(rows[:, None], returns, returns[jnp.argmax(rows)][None, :])
    squares = squares_about_first(compared)
    kept = columns & (count >= min_periods.astype(count.dtype))
    varying = kept & (squares != 0)
    periods = jnp.full(len(returns), jnp.sum(varying) >= jnp.maximum(min_assets, k + 1))
    if rows is not None:
        periods &= rows
    counts = jnp.full(len(kept), count.astype(returns.dtype))
    finite = jnp.all(jnp.isfinite(squares))
    return Panel(returns, None, periods, kept, varying, counts, finite, counts)


def _screen_gaps(returns: Array, k: int, min_periods: Array, min_assets: Array) -> Panel:
    data = lax.stop_gradient(returns)
    present = ~jnp.isnan(data)

    def narrow(state: tuple[Array, ...]) -> tuple[Array, ...]:
        periods = state[0]
        cells = present & periods[:, None]
        ones = cells.astype(jnp.float32)
        counts = jnp.sum(ones, axis=0)
        highest = jnp.max(jnp.where(cells, data, -jnp.inf), axis=0)
        lowest = jnp.min(jnp.where(cells, data, jnp.inf), axis=0)
        assets = counts >= jnp.asarray(min_periods, jnp.float32)
        varying = assets & (highest > lowest)
        widths = matmul(ones, varying.astype(jnp.float32))
        least = jnp.where(min_assets > 0, min_assets.astype(jnp.float32), state[4])
        least = jnp.where(least > 0, least, _median_of_positive(widths) / 10)
        kept = widths >= jnp.maximum(least, k + 1)
        return kept, assets, varying, counts, least, jnp.any(kept != periods)

    # Leaving out a period can leave an asset too short, and the reverse, so repeat until stable.
    every_period, every_asset = jnp.ones(len(data), bool), jnp.ones(data.shape[1], bool)
    no_counts = jnp.zeros(data.shape[1], jnp.float32)
    start: tuple[Array, ...] = (
        every_period,
        every_asset,
        every_asset,
        no_counts,
        jnp.float32(0),
        jnp.bool_(True),
    )
    periods, assets, varying, counts, _, _ = lax.while_loop(lambda state: state[-1], narrow, start)
    cells = present & periods[:, None] & assets[None, :]
    counts = jnp.where(assets, counts, 0).astype(data.dtype)
    values = jnp.where(cells, returns, 0)
    finite = ~jnp.any(jnp.isinf(data))
    return Panel(values, cells.astype(data.dtype), periods, assets, varying, counts, finite, counts)


def most_factors(shape: tuple[int, ...]) -> int:
    """The largest k that a panel of this shape can carry."""
    return min(shape[0] - 2, shape[1] - 1)


def check_sizes(shape: tuple[int, ...], k: int) -> None:
    """Refuse a panel too small for k factors."""
    most = most_factors(shape)
    if most < 0:
        raise ValueError(f"returns needs at least 2 periods and 1 asset, not shape {shape}.")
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
    returns: Float[Array, "T N"],
    k: int,
    min_periods: ArrayLike | None,
    min_assets: ArrayLike | None,
    balanced: bool,
    period_weights: Float[Array, " T"] | None = None,
    asset_weights: Float[Array, " N"] | None = None,
) -> Panel:
    """Leave out assets with too few periods, periods with too few assets, and what has no weight.

    No limit goes below what a fit needs: k + 2 periods for an asset, k + 1 assets for a period.
    """
    check_sizes(returns.shape, k)
    least_periods = jnp.maximum(0 if min_periods is None else min_periods, k + 2)
    least_assets = jnp.asarray(0) if min_assets is None else jnp.maximum(min_assets, 1)
    blank = 0 if balanced else jnp.nan
    rows, columns = None, jnp.ones(returns.shape[1], bool)
    if period_weights is not None:
        rows = period_weights > 0
        returns = jnp.where(rows[:, None], returns, blank)
    if asset_weights is not None:
        columns = asset_weights > 0
        returns = jnp.where(columns[None, :], returns, blank)
    if balanced:
        panel = _screen_balanced(returns, k, least_periods, least_assets, rows, columns)
    else:
        panel = _screen_gaps(returns, k, least_periods, least_assets)
    return weighted(panel, period_weights, asset_weights)
