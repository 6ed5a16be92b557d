"""The accounts of portfolios held out of sample: returns, turnover, costs and forecast risk."""

import math
from functools import partial
from typing import Any, Generic

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.model.axes import map_arrays
from jaxfactor.kernels.model.fields import Kind, Matrix, Scalar, Vector, array_field, static_field
from jaxfactor.kernels.model.result import result
from jaxfactor.kernels.model.status import Status
from jaxfactor.kernels.numerics.columns import count_mean_and_variance
from jaxfactor.kernels.numerics.dense import divide_or_zero, matmul, nan_to_zero, sqrt_or_zero
from jaxfactor.kernels.numerics.fading import recurrence
from jaxfactor.kernels.risk.forecast import bias_statistic
from jaxfactor.kernels.risk.tails import exceedances
from jaxfactor.kernels.risk.track_record import multipliers
from jaxfactor.kernels.runtime.compiling import ONE_CALL, Compiled
from jaxfactor.kernels.windows.choosing import Portfolio
from jaxfactor.kernels.windows.evaluation import sharpe_ratio

_LARGEST_DECIMALS = 0.2  # Returns of a larger mean size are percent.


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
    model_volatility: Vector[Kind] = array_field("W *G", default=None, earlier=math.nan, since=4)
    tracking_error: Scalar[Kind] = array_field("*G", default=None, earlier=math.nan, since=4)
    predicted_tracking_error: Vector[Kind] = array_field(
        "W *G", default=None, earlier=math.nan, since=4
    )
    max_drawdown: Scalar[Kind] = array_field("*G", default=None, earlier=math.nan, since=4)
    benchmark_returns: Vector[Kind] = array_field("H *G", default=None, earlier=math.nan, since=4)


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


def _with_risks_carried(chosen: Portfolio, failed: Array) -> Portfolio:
    """The portfolios, with the last risks stated in each window that has none of its own."""
    if chosen.climate is None:
        failed &= chosen.status != int(Status.NO_PORTFOLIO)
    source = lax.cummax(jnp.where(failed, 0, jnp.arange(len(failed))))
    change: Any = 1
    if (climate := chosen.climate) is not None:
        change = jnp.where(failed & (climate > 0), divide_or_zero(climate, climate[source]), 1)
    names = ("volatility", "value_at_risk", "recent", "tracking_error")
    risks = {name: getattr(chosen, name) for name in names}
    return chosen._replace(**jax.tree.map(lambda x: change * x[source], risks))


def _with_books_kept(
    chosen: Portfolio, blocks: Float[Array, "W H N"], drift: bool
) -> tuple[Portfolio, Array]:
    """The portfolios, with the last book in each window that has none, and which have a book."""
    failed, index = jnp.isnan(chosen.weights[:, 0]), jnp.arange(len(blocks))
    last = lax.cummax(jnp.where(failed, -1, index))
    weights = nan_to_zero(chosen.weights[jnp.maximum(last, 0)])
    if drift:
        # The last column is cash. Sums of money carry over, and give the weights.
        growth = jnp.pad(jnp.prod(1 + blocks[:-1], axis=1), ((1, 0), (0, 1)), constant_values=1)
        bought, stays = jnp.column_stack([weights, 1 - jnp.sum(weights, axis=1)]), failed[:, None]
        steps = jnp.where(stays, growth, 0), jnp.where(stays, 0, bought)
        before, after = recurrence(*steps, jnp.zeros_like(bought[0]))
        money = jnp.concatenate([before[1:], after[None]])
        drifted = divide_or_zero(money[:, :-1], jnp.sum(money, axis=1, keepdims=True))
        weights = jnp.where(failed[:, None], drifted, weights)
    return _with_risks_carried(chosen, failed)._replace(weights=weights), last >= 0


def _earned(weights: Array, blocks: Array, drift: bool) -> tuple[Array, Array]:
    """Each period's return, and the weights at which each holding ends."""
    if drift:
        return drifting(weights, blocks)
    return matmul(blocks, weights[:, :, None])[:, :, 0], weights


def _deviation(returns: Float[Array, " H"]) -> Array:
    count, _, variance = count_mean_and_variance(returns, ~jnp.isnan(returns))
    return jnp.where(count > 1, sqrt_or_zero(variance), jnp.nan)


def _largest_drawdown(returns: Float[Array, " H"], assets: Array, are_decimals: bool) -> Array:
    """The largest fall of the compounded returns from a peak, in the units of the assets'."""
    unit: Any = 1
    if not are_decimals:
        is_percent = jnp.nanmean(jnp.abs(lax.stop_gradient(assets))) > _LARGEST_DECIMALS
        unit = jnp.where(is_percent, 100, 1).astype(returns.dtype)
    growth = 1 + nan_to_zero(returns) / unit
    path = jnp.cumsum(jnp.log(jnp.where(growth > 0, growth, 1)))
    fall = -jnp.expm1(jnp.min(path - jnp.maximum(lax.cummax(path), 0)))
    return unit * jnp.where(jnp.any(growth <= 0), 1, fall)


@partial(Compiled, on_cpu=ONE_CALL, static_argnums=(2, 4))
def account(
    chosen: Portfolio,
    later: Float[Array, "H N"],
    hold: int,
    cost: Any,
    drift: bool,
    level: Any,
    benchmark: Float[Array, "*W N"] | None = None,
) -> PortfolioBacktest:
    """The accounts of holding each portfolio for `hold` periods."""
    if chosen.status.ndim > 1:
        each = jax.vmap(lambda x: account(x, later, hold, cost, drift, level, benchmark), 1)
        return map_arrays(
            lambda x, axes: x if axes[0] == "*G" else x.swapaxes(0, 1), each(chosen), None
        )
    windows, periods = len(chosen.status), len(later)
    blocks = holding_blocks(later, windows, hold)
    chosen, has_book = _with_books_kept(chosen, blocks, drift)
    is_open = jnp.pad(~jnp.all(jnp.isnan(later), axis=1), (0, windows * hold - periods))
    earns = is_open.reshape(windows, hold) & has_book[:, None]
    earned, ended = _earned(chosen.weights, blocks, drift)
    earned = jnp.where(earns, earned, jnp.nan)
    trades = jnp.abs(chosen.weights - jnp.pad(ended[:-1], ((1, 0), (0, 0))))
    trades = jnp.where((chosen.status < int(Status.TOO_LITTLE_DATA))[:, None], trades, 0)
    turnover, gross = jnp.sum(trades, axis=1), earned.ravel()[:periods]
    costs = matmul(trades, jnp.broadcast_to(jnp.asarray(cost, gross.dtype), trades.shape[1:]))
    net = gross - _when_paid(costs, ~jnp.isnan(gross), hold)

    def corrected(figure: Array, record: Array, stated: Array, guessed: Array) -> Array:
        figure = jnp.where(has_book, figure, jnp.nan)
        return jnp.where(
            jnp.isnan(figure), jnp.nan, nan_to_zero(figure) * multipliers(record, stated, guessed)
        )

    def by_period(figure: Array) -> Array:
        return jnp.repeat(figure, hold)[:periods]

    volatility, risks = jnp.full(windows, jnp.nan, gross.dtype), dict[str, Any]()
    if (stated := chosen.volatility) is not None:
        volatility = corrected(stated.modelled, earned, *stated)
        risks["model_volatility"] = jnp.where(has_book, stated.modelled, jnp.nan)
        if chosen.value_at_risk is not None and chosen.recent is not None:
            loss = corrected(chosen.value_at_risk, earned, chosen.recent, stated.guessed)
            rate, p_value = exceedances(gross, by_period(loss), level)
            risks |= {"value_at_risk": loss, "exceedance_rate": rate, "kupiec_p_value": p_value}
    if benchmark is not None and (stated := chosen.tracking_error) is not None:
        tracked = jnp.broadcast_to(nan_to_zero(benchmark.astype(gross.dtype)), trades.shape)
        index = jnp.where(earns, _earned(tracked, blocks, drift)[0], jnp.nan)
        risks["benchmark_returns"] = index.ravel()[:periods]
        risks["tracking_error"] = _deviation(gross - risks["benchmark_returns"])
        risks["predicted_tracking_error"] = corrected(stated.modelled, earned - index, *stated)
    return PortfolioBacktest(
        sharpe=sharpe_ratio(net),
        volatility=_deviation(net),
        bias=bias_statistic(gross, by_period(volatility)).statistic,
        mean_turnover=jnp.mean(turnover[1:] if windows > 1 else turnover),
        returns=net,
        gross_returns=gross,
        weights=jnp.where(has_book[:, None], chosen.weights, jnp.nan),
        turnover=turnover,
        predicted_volatility=volatility,
        status=chosen.status,
        drift=drift,
        max_drawdown=_largest_drawdown(net, later, drift),
        **risks,
    )
