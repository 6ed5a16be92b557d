"""Choosing each window's portfolio, and stating its risk."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int, UInt16

from jaxfactor.kernels.model.concerns import FEW_PERIODS, Concern, concerns_of, flagged
from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.prediction import explained_mean, transform
from jaxfactor.kernels.model.status import Status
from jaxfactor.kernels.numerics.dense import divide_or_zero, matmul, nan_to_zero, sqrt_or_zero
from jaxfactor.kernels.risk import allocation
from jaxfactor.kernels.risk.covariance import FactorCovariance, multiply, shrunk
from jaxfactor.kernels.risk.tails import History, filled_history, past_of, simulated
from jaxfactor.kernels.risk.track_record import hidden_variance
from jaxfactor.kernels.runtime.batching import map_each
from jaxfactor.kernels.windows.job import Job, Terms, WindowData, require_model, sweep

RULES: dict[str, Any] = {
    "minimum_variance": allocation.minimum_variance_weights,
    "tangency": allocation.tangency_weights,
}


class Stated(NamedTuple):
    """A volatility by the model, and with a guess at what the model misses."""

    modelled: Float[Array, ""]
    guessed: Float[Array, ""]


class Portfolio(NamedTuple):
    """One window's portfolio, and its risks before any track record. Without a model it has none.

    `recent` is the volatility of its returns at the window's end, which the value at risk follows.
    A window that fails states the risks of the holdings that it keeps, if it knows them. If not, it
    gives the `climate`: the volatility of equal weights, with which those risks are taken to move.
    """

    weights: Float[Array, " N"]
    status: Int[Array, ""]
    concerns: UInt16[Array, " N"]
    volatility: Stated | None = None
    value_at_risk: Float[Array, ""] | None = None
    recent: Float[Array, ""] | None = None
    tracking_error: Stated | None = None
    climate: Float[Array, ""] | None = None


class Outlook(NamedTuple):
    """What a portfolio needs of one window's model.

    An asset that is not trading has no variance, and its `periods_absent` is one. `factors` fill
    the window's gaps, and are None if the sample has none.
    """

    loadings: Float[Array, "N K"]
    factor_covariance: Float[Array, "K K"]
    residual_variance: Float[Array, " N"]
    alpha: Float[Array, " N"]
    means: Float[Array, " N"]
    observations: Int[Array, " N"]
    periods_absent: Int[Array, " N"]
    status: Int[Array, ""]
    concerns: UInt16[Array, " N"]
    factors: Float[Array, "T K"] | None

    def covariance(self, shrinkage: Any) -> FactorCovariance:
        """The model's covariance."""
        return shrunk(FactorCovariance(*self[:3], periods_absent=self.periods_absent), shrinkage)

    def _stated(self, weights: Array, shrinkage: Any) -> Stated:
        variance = matmul(weights, nan_to_zero(multiply(self.covariance(shrinkage), weights)))
        hidden = hidden_variance(weights, self.residual_variance, self.observations)
        return Stated(sqrt_or_zero(variance), sqrt_or_zero(variance + hidden))

    def holding(
        self,
        weights: Array,
        shrinkage: Any,
        past: Array,
        level: Any,
        benchmark: Array | None = None,
        previous: Array | None = None,
    ) -> Portfolio:
        """The portfolio of some weights, given the returns of its window."""
        failed, climate = jnp.any(jnp.isnan(weights)), None
        held = jnp.where(failed, 0 if previous is None else previous, nan_to_zero(weights))
        if previous is None:
            even = (self.residual_variance > 0).astype(held.dtype)
            climate = self._stated(divide_or_zero(even, jnp.sum(even)), shrinkage).modelled
        history = History(past, jnp.ones(len(past), bool))
        if self.factors is not None:
            parts = self.factors, self.alpha, self.loadings, self.residual_variance
            history = filled_history(past, *parts)
        tails = simulated(past_of(history, held), level)
        active = None if benchmark is None else held - nan_to_zero(benchmark)
        has_fit, counts = self.status < int(Status.TOO_LITTLE_DATA), self.observations
        is_short = (counts < FEW_PERIODS) & (4 * counts < jnp.max(counts))
        return Portfolio(
            jnp.where(failed, jnp.nan, held),
            jnp.where(failed & has_fit, jnp.int32(Status.NO_PORTFOLIO), self.status),
            self.concerns | flagged(Concern.SHORT_HISTORY, is_short & (held != 0)),
            self._stated(held, shrinkage),
            tails["value_at_risk"],
            tails["volatility"],
            None if active is None else self._stated(active, shrinkage),
            climate,
        )


def _outlook(model: FactorModel, window: WindowData) -> Outlook:
    is_trading, factors = _trading_after(window), None
    if window.is_trading is not None:  # A user's function may have fitted only some of the window.
        is_whole = len(model.factors) == len(window.returns)
        factors = model.factors if is_whole else transform(model, window.returns)
    has_traded = model.observations > 0
    stopped = flagged(Concern.NOT_TRADING, ~is_trading & (model.residual_variance > 0) & has_traded)
    lacks_exposure = jnp.any(jnp.isnan(model.loadings), axis=1) & (model.residual_variance > 0)
    return Outlook(
        model.loadings,
        model.factor_covariance,
        jnp.where(is_trading, model.residual_variance, jnp.nan),
        model.alpha,
        model.alpha + explained_mean(model),
        model.observations,
        (~is_trading).astype(jnp.int32),
        model.status,
        concerns_of(model) | stopped | flagged(Concern.NO_FORECAST, is_trading & lacks_exposure),
        factors,
    )


def _trading_after(window: WindowData) -> Array:
    flags = window.is_trading
    return jnp.ones(window.returns.shape[1], bool) if flags is None else flags[-1]


def _of_weights(weights: Array, is_trading: Array) -> Portfolio:
    """A rule need not have a weight for an asset that cannot be bought, but must for any other."""
    weights = jnp.where(is_trading | jnp.isfinite(weights), weights, 0)
    lacking = ~jnp.isfinite(weights)
    failed = jnp.any(lacking)
    return Portfolio(
        jnp.where(failed, jnp.nan, weights),
        jnp.where(failed, jnp.int32(Status.NO_PORTFOLIO), 0),
        flagged(Concern.NO_WEIGHT, lacking),
    )


def _by_rule(outlook: Outlook, past: Array, rule: str, options: dict[str, Any]) -> Portfolio:
    shrinkage, means = options.get("shrinkage", 0.0), [outlook.means] * (rule == "tangency")
    # Unless the stages are kept apart, XLA's GPU compiler takes many minutes over a gradient.
    risk, means = lax.optimization_barrier((outlook.covariance(shrinkage), means))
    weights = RULES[rule](risk, *means, options.get("lower"), options.get("upper"))
    return outlook.holding(lax.optimization_barrier(weights), shrinkage, past, options["level"])


def _window_and_fit(job: Job, data: WindowData, fit: Any, number: Array) -> tuple[WindowData, Any]:
    return data.rows(number * job.step, job.window), job.in_period(fit, data, number)


@dataclass(frozen=True)
class ChoosePortfolio:
    """The task of choosing a portfolio by one of `RULES`, or of taking the weights as given."""

    rule: str | None
    needs_whole_sample = False

    def use(self, job: Job, data: WindowData, terms: Terms, fit: Any, number: Array) -> Portfolio:
        """The portfolio of one window."""
        window, fit = _window_and_fit(job, data, fit, number)
        if isinstance(fit, FactorModel):
            assert self.rule is not None
            choose = partial(_by_rule, _outlook(fit, window), window.returns, self.rule)
            return sweep(lambda **point: choose(terms.options | point), terms.grid, map_each)
        has_terms = self.rule is not None or terms.options or terms.grid
        if getattr(fit, "shape", None) != window.returns.shape[1:] or has_terms:
            raise TypeError(
                "The estimator must give a FactorModel, or else a weight for each asset, "
                "which takes no rule, bounds or shrinkage."
            )
        return _of_weights(fit.astype(window.returns.dtype), _trading_after(window))


@dataclass(frozen=True)
class KeepOutlook:
    """The task of keeping each window's `Outlook`, for a rule that depends on the last holdings."""

    needs_whole_sample = False

    def use(self, job: Job, data: WindowData, terms: Terms, fit: Any, number: Array) -> Outlook:
        """One outlook for all of the rule's grid, with an axis of length one for each name."""
        window, fit = _window_and_fit(job, data, fit, number)
        require_model(fit)
        axes = (None,) * len(terms.grid)
        return jax.tree.map(lambda leaf: leaf[axes], _outlook(fit, window))
