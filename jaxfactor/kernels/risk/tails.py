"""Filtered historical simulation (Barone-Adesi, Giannopoulos and Vosper 1999), and its test."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import erfc, xlogy
from jaxtyping import Bool, Float

from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.prediction import explained_mean, transform
from jaxfactor.kernels.model.rotation import semidefinite_root
from jaxfactor.kernels.numerics.dense import (
    divide_or_zero,
    epsilon,
    matmul,
    nan_to_zero,
    sqrt_or_zero,
)
from jaxfactor.kernels.numerics.fading import LONGEST_SPAN, fading_path
from jaxfactor.kernels.numerics.regression import normal_equations, solve_normal

WITH_PRIORS = ("time_series", "risk_model")  # These may have as many factors as assets.
_HALF_LIVES = 22  # In the history.
_SHORTEST_HALF_LIFE = 4
_QUIETEST = 1e-3  # Of the mean variance.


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


def _expected_factors(model: FactorModel, returns: Float[Array, "T N"]) -> Float[Array, "T K"]:
    """The factors' mean given each period's returns, however few of those there are."""
    root, residual = semidefinite_root(model.factor_covariance), model.residual_variance
    design = matmul(nan_to_zero(model.loadings), root).T
    floor = epsilon(design) ** 0.5 * jnp.sum(design**2, axis=0)
    precision = divide_or_zero(1, jnp.maximum(nan_to_zero(residual), floor))
    surprises = returns - (model.alpha + explained_mean(model))[None, :]
    seen = (~jnp.isnan(surprises)).astype(design.dtype)
    normal, cross = normal_equations(nan_to_zero(surprises), seen, design, precision, axis=1)
    scores = solve_normal(normal + jnp.eye(len(root), dtype=root.dtype)[:, :, None], cross)
    factors = model.factor_mean[None, :] + matmul(root, scores.coefficients).T
    return jnp.where(jnp.any(seen > 0, axis=1, keepdims=True), factors, jnp.nan)


def factors_of(model: FactorModel, returns: Array, observed: Array | None) -> Float[Array, "T K"]:
    """The factors in a history's periods: any that were `observed`, or else the model's guess."""
    guess = (_expected_factors if model.method in WITH_PRIORS else transform)(model, returns)
    if observed is None:
        return guess
    # Arrays have no dates. Factors of other periods show themselves by explaining nothing.
    common = matmul(nan_to_zero(observed - model.factor_mean[None]), nan_to_zero(model.loadings).T)
    fits = jnp.nansum(common * (2 * (returns - model.alpha[None, :]) - common)) > 0
    return jnp.where(fits & ~jnp.isnan(observed), observed, guess)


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


class Past(NamedTuple):
    """A portfolio's past returns, any residual variance that their fills lack, and which count."""

    returns: Float[Array, " T"]
    unseen: Float[Array, " T"] | None
    is_kept: Bool[Array, " T"]


def past_of(history: History, weights: Float[Array, " N"]) -> Past:
    """A period with a holding that is neither seen nor filled is skipped."""
    is_kept = history.kept
    if history.unfilled is not None:
        is_kept &= matmul(history.unfilled, jnp.abs(weights)) == 0
    unseen = None if history.unseen is None else matmul(history.unseen, weights**2)
    return Past(matmul(history.returns, weights), unseen, is_kept)


def simulated(past: Past, level: Any, half_life: Any = None) -> dict[str, Float[Array, ""]]:
    """Today's volatility, and the tails as losses.

    Each past return is rescaled from the volatility known before it to today's.
    """
    (returns, unseen, is_kept), kept = past, past.is_kept.astype(past.returns.dtype)
    count, squares = jnp.sum(kept), (returns**2)[:, None]
    if unseen is not None:  # Today's volatility must hold what the fills lack.
        squares = jnp.column_stack([squares, returns**2 + unseen])
    if half_life is None:
        span = jnp.minimum(count, LONGEST_SPAN)
        half_life = jnp.maximum(span / _HALF_LIVES, _SHORTEST_HALF_LIFE)
    start = divide_or_zero(matmul(kept, squares), count)
    before, today = fading_path(squares, kept[:, None], start, jnp.asarray(half_life, kept.dtype))
    # A long run of zeros must not make the next move a shock without bound.
    before = jnp.maximum(before[:, 0], _QUIETEST * start[0])
    scales = sqrt_or_zero(divide_or_zero(today[-1], before)) * kept

    order = jnp.argsort(lax.stop_gradient(jnp.where(is_kept, returns * scales, jnp.inf)))
    ranks = jnp.zeros_like(returns).at[order].set(jnp.arange(len(order), dtype=returns.dtype))
    share = 1 - jnp.asarray(level, returns.dtype)
    # The next return falls below the j-th worst of n with a chance of j / (n + 1).
    place = jnp.maximum((count + 1) * share - 1, 0)
    by_rank = {
        "value_at_risk": jnp.maximum(1 - jnp.abs(ranks - place), 0),
        "expected_shortfall": divide_or_zero(jnp.clip(count * share - ranks, 0, 1), count * share),
    }
    found = {name: -matmul(x, scales * returns) for name, x in by_rank.items()}
    found["volatility"] = sqrt_or_zero(today[-1])
    return {name: jnp.where(count > 1, x, jnp.nan) for name, x in found.items()}


def slopes(past: Past, level: Any, half_life: Any, name: str) -> tuple[Array, Array, Array | None]:
    """A tail, and its derivatives in each period's return and unseen variance."""

    def tail(returns: Array, unseen: Array | None) -> Array:
        return simulated(Past(returns, unseen, past.is_kept), level, half_life)[name]

    value, (by_return, by_unseen) = jax.value_and_grad(tail, (0, 1))(past.returns, past.unseen)
    return value, by_return, by_unseen


def exceedances(returns: Array, value_at_risk: Array, level: Any) -> tuple[Array, Array]:
    """The share of periods that lost more than the value at risk, and Kupiec's (1995) p-value."""
    count = jnp.sum(~jnp.isnan(returns + value_at_risk)).astype(returns.dtype)
    rate = jnp.sum(-returns > value_at_risk).astype(returns.dtype) / count
    level = lax.stop_gradient(jnp.asarray(level, returns.dtype))
    half_statistic = count * (xlogy(rate, rate / (1 - level)) + xlogy(1 - rate, (1 - rate) / level))
    return rate, erfc(jnp.sqrt(jnp.maximum(half_statistic, 0)))
