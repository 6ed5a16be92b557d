"""Lettau and Pelger's (2020, section 2) out-of-sample evaluation of a fitted model."""

from dataclasses import dataclass
from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int, UInt16

from jaxfactor.kernels.model.bases import has_moving_loadings
from jaxfactor.kernels.model.concerns import concerns_of
from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.fields import Kind, Matrix, Scalar, Vector, array_field
from jaxfactor.kernels.model.prediction import has_result, transform, transform_complete
from jaxfactor.kernels.model.result import result
from jaxfactor.kernels.numerics.columns import count_mean_and_variance
from jaxfactor.kernels.numerics.dense import (
    diagonal,
    divide_or_zero,
    epsilon,
    matmul,
    nan_to_zero,
    sqrt_or_zero,
)
from jaxfactor.kernels.numerics.regression import normal_equations, solve_normal
from jaxfactor.kernels.pricing.discount import position
from jaxfactor.kernels.pricing.elastic_net import solve_on
from jaxfactor.kernels.pricing.fit import moments_of_factors
from jaxfactor.kernels.runtime.batching import map_each
from jaxfactor.kernels.runtime.compiling import Compiled
from jaxfactor.kernels.windows.job import Job, Terms, WindowData, require_model, sweep


@result
class Backtest(Generic[Kind]):
    """The fields of `jaxfactor.Backtest`, which documents them."""

    sharpe: Scalar[Kind] = array_field("*G")
    rms_alpha: Scalar[Kind] = array_field("*G")
    unexplained: Scalar[Kind] = array_field("*G")
    alpha: Vector[Kind] = array_field("*G N")
    returns: Vector[Kind] = array_field("W *G")
    weights: Matrix[Kind] = array_field("W *G N")
    positions: Matrix[Kind] = array_field("W *G K")
    errors: Matrix[Kind] = array_field("W *G N")
    status: Vector[Kind] = array_field("W *G")
    predictions: Matrix[Kind] = array_field("W *G N", default=None)
    total_r_squared: Scalar[Kind] = array_field("*G", default=None)
    predictive_r_squared: Scalar[Kind] = array_field("*G", default=None)


@result
class CrossValidation(Generic[Kind]):
    """The fields of `jaxfactor.CrossValidation`, which documents them."""

    sharpe: Scalar[Kind] = array_field("*G")
    rms_alpha: Scalar[Kind] = array_field("*G")
    unexplained: Scalar[Kind] = array_field("*G")
    status: Vector[Kind] = array_field("W *G")


class Outcome(NamedTuple):
    """How one model does over some later periods."""

    returns: Float[Array, " H"]
    errors: Float[Array, "H N"]
    weights: Float[Array, " N"] | None
    positions: Float[Array, " K"]
    status: Int[Array, ""]
    concerns: UInt16[Array, " N"]
    predictions: Float[Array, " N"] | None = None


def _outcome(
    model: FactorModel,
    later: Array,
    factors: Array,
    method: str,
    k: Any = None,
    subset: Any = None,
    **penalties: Any,
) -> Outcome:
    mean, covariance = nan_to_zero(model.factor_mean), nan_to_zero(model.factor_covariance)
    if model.method in ("mlfa", "risk_model"):  # Their factor_covariance is not their scores'.
        covariance = moments_of_factors(model.factors, None).covariance
    if model.method == "cross_section":  # A constraint on the factors makes it singular.
        covariance += jnp.diag(epsilon(covariance) ** 0.75 * diagonal(covariance))
    index = jnp.arange(len(mean))
    allowed = index < (len(mean) if k is None else k)
    if subset is not None:
        allowed &= jnp.isin(index + 1, subset)
    held = position(mean, covariance, jnp.sum(model.periods_used), allowed, method, **penalties)

    betas = nan_to_zero(model.loadings).T
    if k is not None or subset is not None or method != "tangency":
        betas = matmul(solve_on(held.selected, covariance, covariance), betas)
    present = ~jnp.isnan(later) & ~jnp.isnan(model.alpha)[None, :]
    predictions = None
    if has_moving_loadings(model):
        is_known = ~jnp.any(jnp.isnan(model.loadings), axis=1)
        predictions = nan_to_zero(model.alpha) + matmul(jnp.where(held.selected, mean, 0), betas)
        predictions, present = jnp.where(is_known, predictions, jnp.nan), present & is_known[None]
    values = jnp.where(present, later, 0)
    slopes = solve_normal(*normal_equations(values, present.astype(values.dtype), betas, axis=1))
    enough = jnp.sum(present, axis=1, keepdims=True) > jnp.sum(held.selected)
    errors = jnp.where(present & enough, values - matmul(slopes.coefficients.T, betas), jnp.nan)

    has_fit = has_result(model)
    is_known = has_fit & ~jnp.any(jnp.isnan(factors), axis=1)
    returns = jnp.where(is_known, matmul(nan_to_zero(factors), held.weights), jnp.nan)
    weights = jnp.where(has_fit, matmul(nan_to_zero(model.factor_weights), held.weights), jnp.nan)
    positions = jnp.where(has_fit, held.weights, jnp.nan)
    held_assets = None if model.method == "time_series" else weights
    return Outcome(
        returns, errors, held_assets, positions, model.status, concerns_of(model), predictions
    )


def evaluate(
    job: Job, model: Any, later: Float[Array, "H N"], observed: Any, method: str, terms: Terms
) -> Outcome:
    """The outcome for each point of the grid. `observed` are the later values of given factors."""
    require_model(model)
    if model.method != "time_series":
        # A user's own function may mean something else by `balanced`.
        is_complete = job.estimator.ignores_absent and dict(job.options).get("balanced")
        observed = (transform_complete if is_complete else transform)(model, later)
    elif observed is None:
        raise ValueError('Observed factors must be given as by_period={"factors": ...}.')
    factors = observed.reshape(len(later), -1)

    def at(**point: Any) -> Outcome:
        return _outcome(model, later, factors, method, **(terms.options | point))

    return sweep(at, terms.grid, lambda function, points: jax.vmap(function)(points))


def sharpe_ratio(returns: Float[Array, "W ..."]) -> Array:
    """The mean of some returns over their standard deviation, leaving NaN out."""
    _, mean, variance = count_mean_and_variance(returns, ~jnp.isnan(returns))
    return jnp.where(variance > 0, divide_or_zero(mean, sqrt_or_zero(variance)), jnp.nan)


def pricing_errors(errors: Float[Array, "W ... N"], later: Float[Array, "W N"]) -> dict[str, Array]:
    """The RMS alpha, the unexplained share, and the alphas."""
    seen = ~jnp.isnan(errors)
    periods, alpha, variance = count_mean_and_variance(errors, seen)
    later = jnp.expand_dims(nan_to_zero(later), range(1, errors.ndim - 1))
    total, priced = count_mean_and_variance(later, seen)[2], periods > 0
    assets = jnp.sum(priced.astype(alpha.dtype), axis=-1)
    rms_alpha = sqrt_or_zero(divide_or_zero(jnp.sum(alpha**2, axis=-1), assets))
    total = jnp.sum(total, axis=-1)
    return {
        "rms_alpha": jnp.where(assets > 0, rms_alpha, jnp.nan),
        "unexplained": jnp.where(total > 0, divide_or_zero(variance.sum(-1), total), jnp.nan),
        "alpha": jnp.where(priced, alpha, jnp.nan),
    }


@dataclass(frozen=True)
class NextPeriod:
    """The task of evaluating each window's model in the period after it, with one kind of SDF."""

    sdf: str
    needs_whole_sample = False

    def use(self, job: Job, data: WindowData, terms: Terms, fit: Any, number: Array) -> Outcome:
        """The outcome of one window."""
        later, model = data.rows(number + job.window, 1), job.in_period(fit, data, number)
        model, observed = job.observed_in(model, data, number, later)
        outcome = evaluate(job, model, later.returns, observed, self.sdf, terms)
        return outcome._replace(returns=outcome.returns[..., 0], errors=outcome.errors[..., 0, :])


class FoldScores(NamedTuple):
    """The criteria of one fold's model over all the other periods."""

    sharpe: Float[Array, ""]
    rms_alpha: Float[Array, ""]
    unexplained: Float[Array, ""]
    status: Int[Array, ""]
    concerns: UInt16[Array, " N"]


@dataclass(frozen=True)
class OtherFolds:
    """The task of evaluating each fold's model on all the other periods, with one kind of SDF."""

    sdf: str
    needs_whole_sample = True

    def use(self, job: Job, data: WindowData, terms: Terms, fit: Any, number: Array) -> FoldScores:
        """The scores of one fold."""
        inside = (jnp.arange(len(data.returns)) // job.window == number)[:, None]
        later = jnp.where(inside, jnp.nan, data.returns)

        def of_period(row: Array) -> Outcome:
            model = job.in_period(fit, data, number, row)
            return evaluate(job, model, later[row][None], None, self.sdf, terms)

        require_model(fit)
        if not has_moving_loadings(fit):
            model, observed = job.observed_in(fit, data, number, data)
            outcome = evaluate(job, model, later, observed, self.sdf, terms)
        else:  # The loadings change from period to period.
            each = map_each(of_period, jnp.arange(len(later)))
            outcome = each._replace(
                returns=jnp.moveaxis(each.returns[..., 0], 0, -1),
                errors=jnp.moveaxis(each.errors[..., 0, :], 0, -2),
                status=each.status[0],
                concerns=each.concerns[0],
            )
        returns = jnp.moveaxis(outcome.returns, -1, 0)
        returns = jnp.where(inside.reshape((-1,) + (1,) * (returns.ndim - 1)), jnp.nan, returns)
        found = pricing_errors(jnp.moveaxis(outcome.errors, -2, 0), later)
        scores = sharpe_ratio(returns), found["rms_alpha"], found["unexplained"]
        return FoldScores(*scores, outcome.status, outcome.concerns)


@Compiled
def criteria(returns: Array, errors: Array, predictions: Any, later: Array) -> dict[str, Array]:
    """A backtest's fields that sum up all the periods, given the `later` returns."""
    found = pricing_errors(errors, later)
    if predictions is not None:
        seen = ~jnp.isnan(errors)
        later = jnp.where(seen, jnp.expand_dims(later, range(1, errors.ndim - 1)), 0)
        total, unexplained, unpredicted = (
            jnp.sum(jnp.where(seen, x, 0) ** 2, axis=(0, -1))
            for x in (later, errors, later - predictions)
        )
        found["total_r_squared"] = 1 - unexplained / total
        found["predictive_r_squared"] = 1 - unpredicted / total
    return found | {"sharpe": sharpe_ratio(returns)}
