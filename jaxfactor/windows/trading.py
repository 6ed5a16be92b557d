"""Holding a rule's portfolio out of sample: its returns, turnover, costs and forecast risk."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int, UInt8

from jaxfactor.model.concerns import FEW_PERIODS, Concern, concerns_of, flagged
from jaxfactor.model.factor_model import FactorModel
from jaxfactor.model.fields import Kind, Matrix, Scalar, Vector, array_field, static_field
from jaxfactor.model.prediction import explained_mean
from jaxfactor.model.result import result
from jaxfactor.model.status import Status
from jaxfactor.numerics.columns import mean_and_variance
from jaxfactor.numerics.dense import divide_or_zero, matmul, nan_to_zero, sqrt_or_zero
from jaxfactor.risk import allocation
from jaxfactor.risk.covariance import covariance, multiply
from jaxfactor.risk.forecast import bias_statistic
from jaxfactor.runtime.batching import map_each
from jaxfactor.runtime.compiling import Compiled
from jaxfactor.windows.evaluation import sharpe_ratio
from jaxfactor.windows.job import Job, Terms, WindowData, sweep

RULES: dict[str, Any] = {
    "minimum_variance": allocation.minimum_variance_weights,
    "tangency": allocation.tangency_weights,
}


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


class Portfolio(NamedTuple):
    """One window's portfolio."""

    weights: Float[Array, " N"]
    volatility: Float[Array, ""]
    status: Int[Array, ""]
    concerns: UInt8[Array, " N"]


def _of_weights(weights: Array, is_trading: Array) -> Portfolio:
    """A rule need not have a weight for an asset that cannot be bought, but must for any other."""
    weights = jnp.where(is_trading | jnp.isfinite(weights), weights, 0)
    lacking = ~jnp.isfinite(weights)
    failed = jnp.any(lacking)
    return Portfolio(
        jnp.where(failed, jnp.nan, weights),
        jnp.full((), jnp.nan, weights.dtype),
        jnp.where(failed, jnp.int32(Status.NO_PORTFOLIO), 0),
        flagged(Concern.NO_WEIGHT, lacking),
    )


def _of_model(
    fitted: FactorModel, is_trading: Array, rule: str, options: dict[str, Any]
) -> Portfolio:
    variance = jnp.where(is_trading, fitted.residual_variance, jnp.nan)
    model = replace(fitted, residual_variance=variance)
    risk = covariance(model, shrinkage=options.get("shrinkage", 0.0))
    means = [model.alpha + explained_mean(model)] * (rule == "tangency")
    # Unless the stages are kept apart, XLA's GPU compiler takes many minutes over a gradient.
    risk, means = lax.optimization_barrier((risk, means))
    weights = RULES[rule](risk, *means, options.get("lower"), options.get("upper"))
    weights = lax.optimization_barrier(weights)
    held, failed = nan_to_zero(weights), jnp.any(jnp.isnan(weights))
    volatility = sqrt_or_zero(matmul(held, nan_to_zero(multiply(risk, held))))
    counts = model.observations
    is_short = (counts < FEW_PERIODS) & (4 * counts < jnp.max(counts))
    has_fit = model.status < int(Status.TOO_LITTLE_DATA)
    return Portfolio(
        jnp.where(failed, jnp.nan, held),
        jnp.where(failed, jnp.nan, volatility),
        jnp.where(failed & has_fit, jnp.int32(Status.NO_PORTFOLIO), model.status),
        concerns_of(fitted)
        | flagged(Concern.SHORT_HISTORY, is_short & (held != 0))
        | flagged(Concern.NOT_TRADING, ~is_trading & (fitted.residual_variance > 0)),
    )


def _choose(
    fitted: Any, dtype: Any, is_trading: Array, rule: str | None, options: dict[str, Any]
) -> Portfolio:
    if isinstance(fitted, FactorModel):
        assert rule is not None
        return _of_model(fitted, is_trading, rule, options)
    if getattr(fitted, "shape", None) != is_trading.shape or rule is not None or options:
        raise TypeError(
            "The estimator must give a FactorModel, or else a weight for each asset, "
            "which takes no rule, bounds or shrinkage."
        )
    return _of_weights(fitted.astype(dtype), is_trading)


@dataclass(frozen=True)
class ChoosePortfolio:
    """The task of choosing a portfolio by one of `RULES`, or of taking the weights as given."""

    rule: str | None
    needs_whole_sample = False

    def use(self, job: Job, data: WindowData, terms: Terms, fit: Any, number: Array) -> Portfolio:
        """The portfolio of one window."""
        first_held = number * job.step + job.window
        last = data.rows(first_held - 1, 1)
        is_trading = (
            jnp.ones(last.returns.shape, bool) if last.is_trading is None else last.is_trading
        )
        fit = job.in_period(fit, data, first_held)
        choose = partial(_choose, fit, last.returns.dtype, is_trading[0], self.rule)
        return sweep(lambda **point: choose(terms.options | point), terms.grid, map_each)


def _drifting(weights: Float[Array, "W N"], blocks: Float[Array, "W H N"]) -> tuple[Array, Array]:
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
    chosen: Portfolio, later: Float[Array, "H N"], hold: int, cost: Any, drift: bool
) -> PortfolioBacktest:
    """Each portfolio is held for `hold` periods, in which a missing return earns nothing."""
    if chosen.volatility.ndim > 1:
        axes: Any = [0] * 4 + [1] * 6 + [drift]
        each = jax.vmap(
            lambda part: account(part, later, hold, cost, drift), 1, PortfolioBacktest(*axes)
        )
        return each(chosen)
    weights, windows = nan_to_zero(chosen.weights), len(chosen.weights)
    blocks = jnp.pad(nan_to_zero(later), ((0, windows * hold - len(later)), (0, 0)))
    blocks = blocks.reshape(windows, hold, -1)
    if drift:
        gross, ended = _drifting(weights, blocks)
    else:
        gross, ended = matmul(blocks, weights[:, :, None])[:, :, 0], weights
    turnover = jnp.sum(jnp.abs(weights - jnp.pad(ended[:-1], ((1, 0), (0, 0)))), axis=1)
    gross = jnp.where(jnp.isnan(chosen.weights[:, :1]), jnp.nan, gross).ravel()[: len(later)]
    gross = jnp.where(jnp.all(jnp.isnan(later), axis=1), jnp.nan, gross)
    net = gross - _when_paid(jnp.asarray(cost, gross.dtype) * turnover, ~jnp.isnan(gross), hold)
    forecast = jnp.repeat(chosen.volatility, hold)[: len(later)]
    variance = mean_and_variance(net, ~jnp.isnan(net))[1]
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
    )
