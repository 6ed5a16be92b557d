"""Fully invested mean-variance portfolios, in memory linear in the assets."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.model.factor_model import FactorModel
from jaxfactor.model.prediction import explained_mean
from jaxfactor.model.rotation import semidefinite_root
from jaxfactor.numerics.dense import divide_or_zero, epsilon, matmul, nan_to_zero
from jaxfactor.risk.bounded import Problem, best_sharpe, least_variance
from jaxfactor.risk.covariance import FactorCovariance, covariance, solve, variances


def _fully_invested(model: FactorModel | FactorCovariance, targets: Array) -> Array:
    risk = covariance(model) if isinstance(model, FactorModel) else model
    raw = nan_to_zero(solve(risk, targets))
    return jnp.where(jnp.abs(jnp.sum(raw)) > 0, divide_or_zero(raw, jnp.abs(jnp.sum(raw))), jnp.nan)


def _problem(model: FactorModel | FactorCovariance, lower: Any, upper: Any) -> Problem:
    risk = covariance(model) if isinstance(model, FactorModel) else model
    if risk.residual_correlation is not None:
        raise ValueError(
            "Bounds need a covariance without residual correlations: give it no returns."
        )
    total = nan_to_zero(variances(risk))
    is_risky = total > 0
    unit = lax.stop_gradient(divide_or_zero(jnp.sum(is_risky).astype(total.dtype), jnp.sum(total)))
    residual = jnp.maximum(nan_to_zero(risk.residual_variance), epsilon(total) ** 0.5 * total)
    common = matmul(nan_to_zero(risk.loadings), semidefinite_root(risk.factor_covariance))

    def limit(given: Any, absent: float) -> Array:
        values = jnp.broadcast_to(
            jnp.asarray(absent if given is None else given, total.dtype), total.shape
        )
        values = jnp.where(jnp.isnan(values), absent, values)
        # An asset that cannot be held has no weight, so a bound of its own must allow that.
        is_unmet = (values > 0 if absent < 0 else values < 0) & (
            given is not None and jnp.ndim(given) > 0
        )
        return jnp.where(is_risky, values, jnp.where(is_unmet, values, 0))

    return Problem(
        jnp.where(is_risky[None, :], common.T * jnp.sqrt(unit), 0),
        jnp.where(is_risky, residual * unit, 1),
        limit(lower, -jnp.inf),
        limit(upper, jnp.inf),
    )


def _if_feasible(problem: Problem, weights: Array) -> Array:
    return jnp.where(jnp.any(problem.lower > problem.upper), jnp.nan, weights)


def minimum_variance_weights(
    model: FactorModel | FactorCovariance,
    lower: Float[Any, " N"] | None,
    upper: Float[Any, " N"] | None,
) -> Float[Any, " N"]:
    """The weights that sum to one and have the least variance under a model or its `covariance`."""
    if lower is None and upper is None:
        return _fully_invested(model, jnp.ones_like(model.residual_variance))
    problem = _problem(model, lower, upper)
    return _if_feasible(problem, least_variance(problem))


def tangency_weights(
    model: FactorModel | FactorCovariance,
    expected_returns: Float[Any, " N"] | None,
    lower: Float[Any, " N"] | None,
    upper: Float[Any, " N"] | None,
) -> Float[Any, " N"]:
    """The weights that sum to one and have the largest Sharpe ratio."""
    if expected_returns is None:
        if not isinstance(model, FactorModel):
            raise ValueError("A covariance has no means, so give the expected_returns too.")
        expected_returns = model.alpha + explained_mean(model)
    if lower is None and upper is None:
        return _fully_invested(model, expected_returns)
    problem = _problem(model, lower, upper)
    is_held = (problem.lower != 0) | (problem.upper != 0)
    return _if_feasible(problem, best_sharpe(problem, jnp.where(is_held, expected_returns, 0)))
