"""Holding a rule's portfolio out of sample: its returns, turnover, costs and forecast risk."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxfactor.model.factor_model import FactorModel
from jaxfactor.model.prediction import explained_mean
from jaxfactor.model.result import result
from jaxfactor.model.status import Status
from jaxfactor.numerics.dense import matmul, nan_to_zero, sqrt_or_zero
from jaxfactor.risk import allocation
from jaxfactor.risk.covariance import covariance, multiply
from jaxfactor.risk.forecast import bias_statistic
from jaxfactor.runtime.batching import map_each
from jaxfactor.runtime.compiling import Compiled
from jaxfactor.windows.evaluation import mean_and_variance, sharpe_ratio
from jaxfactor.windows.fitting import fit_windows
from jaxfactor.windows.job import Data, Job, sweep

RULES: dict[str, Any] = {
    "minimum_variance": allocation.minimum_variance_weights,
    "tangency": allocation.tangency_weights,
}


@result
class PortfolioBacktest:
    """A portfolio's results, dated by the period in which each return is earned."""

    sharpe: Float[Any, " *G"]
    volatility: Float[Any, " *G"]
    bias: Float[Any, " *G"]
    mean_turnover: Float[Any, " *G"]
    returns: Float[Any, "H *G"]
    gross_returns: Float[Any, "H *G"]
    weights: Float[Any, "W *G N"]
    turnover: Float[Any, "W *G"]
    predicted_volatility: Float[Any, "W *G"]
    status: Int[Any, "W *G"]


class Choice(NamedTuple):
    """One window's portfolio."""

    weights: Float[Array, " N"]
    volatility: Float[Array, ""]
    status: Int[Array, ""]


def _choose(fitted: Any, last: Array, rule: str | None, options: dict[str, Any]) -> Choice:
    """`last` are the window's last returns. What has none of them may no longer trade."""
    if not isinstance(fitted, FactorModel):
        if getattr(fitted, "shape", None) != last.shape or rule is not None or options:
            raise TypeError(
                "The estimator must give a FactorModel, or else a weight for each asset, "
                "which takes no rule, bounds or shrinkage."
            )
        weights, volatility, status = fitted, jnp.full((), jnp.nan, last.dtype), jnp.int32(0)
    else:
        assert rule is not None
        is_gone = jnp.isnan(last) & ~jnp.all(jnp.isnan(last))
        model = replace(
            fitted, residual_variance=jnp.where(is_gone, jnp.nan, fitted.residual_variance)
        )
        risk = covariance(model, shrinkage=options.get("shrinkage", 0.0))
        means = [model.alpha + explained_mean(model)] * (rule == "tangency")
        # Unless the stages are kept apart, XLA's GPU compiler takes many minutes over a gradient.
        risk, means = lax.optimization_barrier((risk, means))
        weights = RULES[rule](risk, *means, options.get("lower"), options.get("upper"))
        weights = lax.optimization_barrier(weights)
        held = nan_to_zero(weights)
        volatility, status = (
            sqrt_or_zero(matmul(held, nan_to_zero(multiply(risk, held)))),
            model.status,
        )
    is_chosen = ~jnp.all(jnp.isnan(weights))
    return Choice(
        jnp.where(is_chosen, nan_to_zero(weights), jnp.nan),
        jnp.where(is_chosen, volatility, jnp.nan),
        jnp.where(
            is_chosen | (status >= int(Status.TOO_LITTLE_DATA)),
            status,
            jnp.int32(Status.NO_PORTFOLIO),
        ),
    )


@partial(Compiled, static_argnums=(0, 1, 2))
def choices(job: Job, static: tuple[Any, float], count: int, data: Data, numbers: Any) -> Any:
    """Each window's portfolio."""
    (rule, memory), (options, grid) = static, numbers

    def use(fitted: Any, i: Array) -> Choice:
        last = data.rows(i * job.step + job.window - 1, 1).returns[0]
        fitted = job.in_period(fitted, data, i * job.step + job.window)
        return sweep(lambda **point: _choose(fitted, last, rule, options | point), grid, map_each)

    return fit_windows(job, data, count, use, memory)


@partial(Compiled, static_argnums=2)
def account(chosen: Choice, later: Float[Array, "H N"], hold: int, cost: Any) -> PortfolioBacktest:
    """Weights stay as chosen for `hold` periods, and a missing return earns nothing."""
    if chosen.volatility.ndim > 1:
        each = jax.vmap(
            lambda part: account(part, later, hold, cost), 1, PortfolioBacktest(*[0] * 4, *[1] * 6)
        )
        return each(chosen)
    weights, windows = nan_to_zero(chosen.weights), len(chosen.weights)
    turnover = jnp.sum(jnp.abs(jnp.diff(weights, axis=0, prepend=0.0)), axis=1)
    blocks = jnp.pad(nan_to_zero(later), ((0, windows * hold - len(later)), (0, 0)))
    gross = matmul(blocks.reshape(windows, hold, -1), weights[:, :, None])[:, :, 0]
    gross = jnp.where(jnp.isnan(chosen.weights[:, :1]), jnp.nan, gross)
    net = gross.at[:, 0].add(-jnp.asarray(cost, gross.dtype) * turnover)
    is_closed = jnp.all(jnp.isnan(later), axis=1)
    gross, net = (jnp.where(is_closed, jnp.nan, x.ravel()[: len(later)]) for x in (gross, net))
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
    )
