"""Filtered historical simulation (Barone-Adesi, Giannopoulos and Vosper 1999), and its test."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import erfc, xlogy
from jaxtyping import Bool, Float

from jaxfactor.numerics.dense import divide_or_zero, matmul, nan_to_zero, sqrt_or_zero
from jaxfactor.numerics.fading import fading_path

_HALF_LIVES = 22  # In the history.
_SHORTEST_HALF_LIFE = 4


class History(NamedTuple):
    """Past returns, oldest first, with the gaps filled by a model.

    Attributes:
        returns: The returns. They are zero in the periods that are not kept.
        kept: The periods that count.
        unseen: The residual variance that each fill leaves out, or None if there are no gaps.
        unfilled: One in the gaps of a period with too few returns for the model to fill them.
    """

    returns: Float[Array, "T N"]
    kept: Bool[Array, " T"]
    unseen: Float[Array, "T N"] | None = None
    unfilled: Float[Array, "T N"] | None = None


def filled_history(
    returns: Array, factors: Array, alpha: Array, loadings: Array, residual_variance: Array
) -> History:
    """The history with fitted values in its gaps."""
    gaps = jnp.isnan(returns)
    kept = ~jnp.all(gaps, axis=1)
    lacks_factors = jnp.all(jnp.isnan(factors), axis=1) & (factors.shape[1] > 0)
    fitted = nan_to_zero(alpha)[None, :] + matmul(nan_to_zero(factors), nan_to_zero(loadings).T)
    return History(
        jnp.where(kept[:, None], jnp.where(gaps, fitted, returns), 0),
        kept,
        jnp.where(gaps, nan_to_zero(residual_variance)[None, :], 0),
        (gaps & lacks_factors[:, None]).astype(returns.dtype),
    )


def tail_weights(history: History, weights: Array, level: Any) -> dict[str, Float[Array, " T"]]:
    """For each measure, the weights on the portfolio's past returns that give it as a loss.

    Each past return is rescaled from the volatility known before it to today's. The same weights
    on any parts of the returns give parts that add up. A period with a holding that is neither
    seen nor filled is skipped.
    """
    is_kept = history.kept
    if history.unfilled is not None:
        is_kept &= matmul(history.unfilled, jnp.abs(weights)) == 0
    returns, kept = matmul(history.returns, weights), is_kept.astype(weights.dtype)
    count = jnp.sum(kept)
    squares = (returns**2)[:, None]
    if history.unseen is not None:  # Today's volatility must hold what the fills lack.
        squares = jnp.column_stack([squares, returns**2 + matmul(history.unseen, weights**2)])
    half_life = jnp.maximum(count / _HALF_LIVES, _SHORTEST_HALF_LIFE)
    start = divide_or_zero(matmul(kept, squares), count)
    before, today = fading_path(squares, kept[:, None], start, half_life)
    scales = sqrt_or_zero(divide_or_zero(today[-1], before[:, 0])) * kept

    order = jnp.argsort(lax.stop_gradient(jnp.where(is_kept, returns * scales, jnp.inf)))
    ranks = jnp.zeros_like(returns).at[order].set(jnp.arange(len(order), dtype=returns.dtype))
    share = 1 - jnp.asarray(level, returns.dtype)
    # The next return falls below the j-th worst of n with a chance of j / (n + 1).
    place = jnp.maximum((count + 1) * share - 1, 0)
    by_rank = {
        "value_at_risk": jnp.maximum(1 - jnp.abs(ranks - place), 0),
        "expected_shortfall": divide_or_zero(jnp.clip(count * share - ranks, 0, 1), count * share),
    }
    return {name: jnp.where(count > 1, -x * scales, jnp.nan) for name, x in by_rank.items()}


def exceedances(returns: Array, value_at_risk: Array, level: Any) -> tuple[Array, Array]:
    """The share of periods that lost more than the value at risk, and Kupiec's (1995) p-value."""
    count = jnp.sum(~jnp.isnan(returns + value_at_risk)).astype(returns.dtype)
    rate = jnp.sum(-returns > value_at_risk).astype(returns.dtype) / count
    level = lax.stop_gradient(jnp.asarray(level, returns.dtype))
    half_statistic = count * (xlogy(rate, rate / (1 - level)) + xlogy(1 - rate, (1 - rate) / level))
    return rate, erfc(jnp.sqrt(jnp.maximum(half_statistic, 0)))
