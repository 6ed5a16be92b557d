"""The accounts of portfolios held out of sample: returns, turnover, costs and forecast risk."""

import math
from functools import partial
from typing import Any, Generic

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.model.fields import Kind, Matrix, Scalar, Vector, array_field, static_field
from jaxfactor.model.result import result
from jaxfactor.numerics.columns import mean_and_variance
from jaxfactor.numerics.dense import divide_or_zero, matmul, nan_to_zero, sqrt_or_zero
from jaxfactor.risk.forecast import bias_statistic
from jaxfactor.risk.tails import exceedances
from jaxfactor.runtime.compiling import Compiled
from jaxfactor.windows.choosing import Portfolio
from jaxfactor.windows.evaluation import sharpe_ratio


@result
class PortfolioBacktest(Generic[Kind]):
    """The fields of `jaxfactor.PortfolioBacktest`, which documents them."""

    sharpe: Scalar[Kind] = array_field("*G")
    volatility: Scalar[Kind] = array_field("*G")
    bias: Scalar[Kind] = array_field("*G")
    mean_turnover: Scalar[Kind] = array_field("*G")
    returns: Vector[Kind] = array_field("H *G")
    gross_returns: Vector[Kind] = array_field("H *G")
    weights: Matrix[Kind] = array_field("W *G N")
    turnover: Vector[Kind] = array_field("W *G")
    predicted_volatility: Vector[Kind] = array_field("W *G")
    status: Vector[Kind] = array_field("W *G")
    drift: bool = static_field(default=False)
    value_at_risk: Vector[Kind] = array_field("W *G", default=None, earlier=math.nan, since=3)
    exceedance_rate: Scalar[Kind] = array_field("*G", default=None, earlier=math.nan, since=3)
    kupiec_p_value: Scalar[Kind] = array_field("*G", default=None, earlier=math.nan, since=3)


def holding_blocks(later: Float[Array, "H N"], windows: int, hold: int) -> Float[Array, "W h N"]:
    """The returns that each portfolio is held for, in which a missing one earns nothing."""
    blocks = jnp.pad(nan_to_zero(later), ((0, windows * hold - len(later)), (0, 0)))
    return blocks.reshape(windows, hold, -1)


def drifting(weights: Float[Array, "W N"], blocks: Float[Array, "W H N"]) -> tuple[Array, Array]:
    """Each period's return of holdings that are left alone, and the weights at which they end.

    What is not invested is cash that earns nothing. A portfolio that is ruined has no more returns.
    """
    growth = jnp.cumprod(1 + blocks, axis=1)
    value = 1 + matmul(growth - 1, weights[:, :, None])[:, :, 0]
    grown, worth = (
        jnp.concatenate([jnp.ones_like(x[:, :1]), x[:, :-1]], 1) for x in (growth, value)
    )
    gains = matmul(grown * blocks, weights[:, :, None])[:, :, 0]
    is_impossible = jnp.any((blocks < -1) & (weights[:, None, :] != 0), axis=2)
    is_sound = jnp.cumsum((worth <= 0) | is_impossible, axis=1) == 0
    ended = divide_or_zero(weights * growth[:, -1], jnp.where(is_sound, value, 0)[:, -1:])
    return jnp.where(is_sound, divide_or_zero(gains, worth), jnp.nan), ended


def _when_paid(costs: Float[Array, " W"], has_return: Array, hold: int) -> Float[Array, " H"]:
    """Each trade's cost falls on the first period from then on that has a return."""
    periods = len(has_return)
    next_return = lax.cummin(jnp.where(has_return, jnp.arange(periods), periods), reverse=True)
    return jnp.zeros(periods, costs.dtype).at[next_return[::hold]].add(costs, mode="drop")


@partial(Compiled, static_argnums=(2, 4))
def account(
    chosen: Portfolio, later: Float[Array, "H N"], hold: int, cost: Any, drift: bool, level: Any
) -> PortfolioBacktest:
    """The accounts of holding each portfolio for `hold` periods."""
    if chosen.volatility.ndim > 1:
        axes: Any = [0] * 4 + [1] * 6 + [drift]
        axes += [] if chosen.value_at_risk is None else [1, 0, 0]
        each = jax.vmap(
            lambda part: account(part, later, hold, cost, drift, level), 1, PortfolioBacktest(*axes)
        )
        return each(chosen)
    weights, windows = nan_to_zero(chosen.weights), len(chosen.weights)
    blocks = holding_blocks(later, windows, hold)
    if drift:
        gross, ended = drifting(weights, blocks)
    else:
        gross, ended = matmul(blocks, weights[:, :, None])[:, :, 0], weights
    turnover = jnp.sum(jnp.abs(weights - jnp.pad(ended[:-1], ((1, 0), (0, 0)))), axis=1)
    gross = jnp.where(jnp.isnan(chosen.weights[:, :1]), jnp.nan, gross).ravel()[: len(later)]
    gross = jnp.where(jnp.all(jnp.isnan(later), axis=1), jnp.nan, gross)
    net = gross - _when_paid(jnp.asarray(cost, gross.dtype) * turnover, ~jnp.isnan(gross), hold)
    forecast = jnp.repeat(chosen.volatility, hold)[: len(later)]
    variance = mean_and_variance(net, ~jnp.isnan(net))[1]
    rate = p_value = None
    if chosen.value_at_risk is not None:
        stated = jnp.repeat(chosen.value_at_risk, hold)[: len(later)]
        rate, p_value = exceedances(gross, stated, level)
    return PortfolioBacktest(
        sharpe=sharpe_ratio(net),
        volatility=jnp.where(jnp.sum(~jnp.isnan(net)) > 1, sqrt_or_zero(variance), jnp.nan),
        bias=bias_statistic(gross, forecast).statistic,
        mean_turnover=jnp.mean(turnover[1:] if windows > 1 else turnover),
        returns=net,
        gross_returns=gross,
        weights=chosen.weights,
        turnover=turnover,
        predicted_volatility=chosen.volatility,
        status=chosen.status,
        drift=drift,
        value_at_risk=chosen.value_at_risk,
        exceedance_rate=rate,
        kupiec_p_value=p_value,
    )
