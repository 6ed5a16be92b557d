"""Mean-variance portfolios, in memory linear in the assets."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.prediction import explained_mean
from jaxfactor.kernels.model.rotation import semidefinite_root
from jaxfactor.kernels.numerics.dense import divide_or_zero, epsilon, matmul, nan_to_zero
from jaxfactor.kernels.risk.bounded import Problem, best_weights
from jaxfactor.kernels.risk.covariance import (
    FactorCovariance,
    covariance,
    multiply,
    solve,
    usable_assets,
    variances,
)
from jaxfactor.kernels.risk.tangency import best_sharpe
from jaxfactor.kernels.risk.volatility_cap import Aim, capped_weights


class Mandate(NamedTuple):
    """What a portfolio aims at and must keep to, as `jaxfactor.optimal_weights` names it."""

    means: Any = None
    risk_aversion: Any = 1.0
    benchmark: Any = None
    cost: Any = None
    budget: Any = 1.0
    lower: Any = None
    upper: Any = None
    exposures: Any = None
    exposure_lower: Any = None
    exposure_upper: Any = None
    max_leverage: Any = None
    max_turnover: Any = None
    max_volatility: Any = None


def _covariance_of(model: FactorModel | FactorCovariance) -> FactorCovariance:
    if not isinstance(model, FactorModel):
        return model
    return replace(covariance(model), periods_absent=model.periods_absent)


def _can_be_held(risk: FactorCovariance) -> Bool[Array, " N"]:
    """The assets that have risk, and have not stopped trading."""
    is_risky = nan_to_zero(variances(risk)) > 0
    return is_risky if risk.periods_absent is None else is_risky & (risk.periods_absent == 0)


def _fully_invested(model: FactorModel | FactorCovariance, targets: Array) -> Array:
    risk = _covariance_of(model)
    residual = jnp.where(_can_be_held(risk), risk.residual_variance, jnp.nan)
    raw = nan_to_zero(solve(replace(risk, residual_variance=residual), targets))
    return jnp.where(jnp.abs(jnp.sum(raw)) > 0, divide_or_zero(raw, jnp.abs(jnp.sum(raw))), jnp.nan)


def _filled(given: Any, absent: float, shape: tuple[int, ...], dtype: Any) -> Array:
    """A bound for each entry, from one number or many, of which None and NaN are no bound."""
    values = jnp.broadcast_to(jnp.asarray(absent if given is None else given, dtype), shape)
    return jnp.where(jnp.isnan(values), absent, values)


def _limits(mandate: Mandate, dtype: Any) -> tuple[Array, Array]:
    shape = mandate.exposures.shape[1:]
    return (
        _filled(mandate.exposure_lower, -jnp.inf, shape, dtype),
        _filled(mandate.exposure_upper, jnp.inf, shape, dtype),
    )


def limited(mandate: Mandate) -> Bool[Array, "1 E"]:
    """The exposures that have a limit. The others may be missing."""
    low, high = _limits(mandate, float)
    return (jnp.isfinite(low) | jnp.isfinite(high))[None, :]


def _problem(risk: FactorCovariance, mandate: Mandate) -> tuple[Problem, Array]:
    """The problem without costs, and what turns a variance into its units."""
    if risk.residual_correlation is not None:
        raise ValueError(
            "Bounds, limits and costs need a covariance without residual correlations: give it no "
            "returns."
        )
    is_risky = _can_be_held(risk)
    total = jnp.where(is_risky, variances(risk), 0)
    dtype = total.dtype
    unit = lax.stop_gradient(divide_or_zero(jnp.sum(is_risky).astype(dtype), jnp.sum(total)))
    residual = jnp.maximum(nan_to_zero(risk.residual_variance), epsilon(total) ** 0.5 * total)
    common = matmul(nan_to_zero(risk.loadings), semidefinite_root(risk.factor_covariance))

    def bound(given: Any, absent: float) -> Array:
        values = _filled(given, absent, total.shape, dtype)
        # An asset with no risk has no weight, so its own bound must allow that while it trades.
        is_unmet = (values > 0 if absent < 0 else values < 0) & (np.ndim(given) > 0)
        is_unmet &= True if risk.periods_absent is None else risk.periods_absent == 0
        return jnp.where(is_risky | is_unmet, values, 0)

    rows, budget = [jnp.ones_like(total)[None]], jnp.asarray(mandate.budget, dtype)[None]
    least, most, zeros = [budget], [budget], jnp.zeros(common.shape[1], dtype)
    if mandate.exposures is not None:
        low, high = _limits(mandate, dtype)
        exposures = jnp.where(limited(mandate).T & is_risky[None, :], mandate.exposures.T, 0)
        size = lax.stop_gradient(jnp.max(jnp.abs(exposures), axis=1))
        size = jnp.where(size == 0, 1, size)
        rows.append(exposures / size[:, None])
        least.append(low / size)
        most.append(high / size)
    caps, first = (mandate.max_leverage, mandate.max_turnover), sum(map(len, least))
    if has_caps := any(cap is not None for cap in caps):
        rows.append(jnp.zeros((2, len(total)), dtype))
        least.append(jnp.full(2, -jnp.inf, dtype))
        most.append(jnp.stack([_filled(cap, jnp.inf, (), dtype) for cap in caps]))
    limits = [jnp.concatenate([*side, zeros]) for side in (least, most)]
    problem = Problem(
        jnp.where(is_risky[None, :], jnp.concatenate([*rows, common.T * jnp.sqrt(unit)]), 0),
        limits[0],
        limits[1],
        jnp.pad(zeros + 1, (len(limits[0]) - len(zeros), 0)),
        jnp.where(is_risky, residual * unit, 1),
        bound(mandate.lower, -jnp.inf),
        bound(mandate.upper, jnp.inf),
        has_ranges=limits[0] < limits[1] if len(rows) > 1 else None,
        caps=jnp.eye(2, len(limits[0]), first, dtype) if has_caps else None,
    )
    return problem, unit


def optimal_weights(
    model: FactorModel | FactorCovariance,
    mandate: Mandate,
    previous: Any = None,
    is_barred: Array | None = None,
) -> Float[Array, " N"]:
    """The weights that best trade off mean, variance against a benchmark, and costs."""
    risk = _covariance_of(model)
    problem, unit = _problem(risk, mandate)
    is_risky, dtype, zeros = _can_be_held(risk), unit.dtype, jnp.zeros_like(problem.residual)
    aversion = jnp.asarray(mandate.risk_aversion, dtype)
    means, benchmark, tracking, is_sound = zeros, zeros, zeros, aversion > 0

    def times(weights: Array) -> Array:
        return nan_to_zero(multiply(risk, weights)) * unit

    if is_barred is not None:
        lower, upper = (jnp.where(is_barred, 0, x) for x in (problem.lower, problem.upper))
        problem = problem._replace(lower=lower, upper=upper)
    if mandate.means is not None:
        means = jnp.where(is_risky, mandate.means, 0) * (unit / aversion)
    if (given := mandate.benchmark) is not None:
        is_known = usable_assets(risk.loadings, risk.residual_variance)
        is_sound &= ~jnp.any(jnp.where(is_known, jnp.isnan(given), jnp.abs(given) > 0))
        tracking = times(benchmark := nan_to_zero(given))
    if mandate.cost is not None or problem.caps is not None:
        cost = zeros if mandate.cost is None else jnp.asarray(mandate.cost, dtype)
        cost = jnp.where(is_risky, cost, 0)
        # What can no longer be held is sold, and that counts in the turnover.
        held = zeros if previous is None else jnp.where(is_risky, previous, nan_to_zero(previous))
        problem = problem._replace(previous=held, cost=cost * (unit / aversion))
        is_sound &= jnp.all(cost >= 0)
    if mandate.max_volatility is None:
        return jnp.where(is_sound, best_weights(problem, means + tracking), jnp.nan)
    cap = jnp.asarray(mandate.max_volatility, dtype)
    weights = capped_weights(problem, Aim(tracking, means, benchmark, cap**2 * unit), times)
    return jnp.where(is_sound & (cap > 0), weights, jnp.nan)


def minimum_variance_weights(
    model: FactorModel | FactorCovariance,
    lower: Float[Any, " N"] | None,
    upper: Float[Any, " N"] | None,
) -> Float[Any, " N"]:
    """The weights that sum to one and have the least variance under a model or its `covariance`."""
    if lower is None and upper is None:
        return _fully_invested(model, jnp.ones_like(model.residual_variance))
    return optimal_weights(model, Mandate(lower=lower, upper=upper))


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
    problem, _ = _problem(_covariance_of(model), Mandate(lower=lower, upper=upper))
    is_held = (problem.lower != 0) | (problem.upper != 0)
    return best_sharpe(problem, jnp.where(is_held, expected_returns, 0))
