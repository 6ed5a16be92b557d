"""A whole model from factors that someone else has estimated, or from their portfolios."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Float

from jaxfactor.kernels.estimators.assemble import assemble, factor_moments, least_squares_betas
from jaxfactor.kernels.estimators.assemble import period_side_betas as mimicking_betas
from jaxfactor.kernels.estimators.iteration import solve_step
from jaxfactor.kernels.estimators.record import Estimator
from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.panel import Panel
from jaxfactor.kernels.model.prediction import transform
from jaxfactor.kernels.model.screening import Balance, Padded, screen
from jaxfactor.kernels.model.status import Status
from jaxfactor.kernels.numerics.dense import diagonal, divide_or_zero, epsilon, matmul, nan_to_zero
from jaxfactor.kernels.numerics.fixed_point import Solution

METHOD = "factor_model"


def _are_collinear(panel: Panel, factors: Float[Array, "T K"]) -> Array:
    """Whether a factor is constant or a mix of the others. One of zeros is merely unused."""
    if not factors.shape[1]:
        return jnp.bool_(False)
    deviations = factor_moments(panel, factors)[1]
    squares = jnp.sum(factors**2, axis=0)
    unit = deviations * divide_or_zero(1, jnp.sqrt(squares))[None, :]
    products = matmul(unit.T, unit) + jnp.diag((squares == 0).astype(unit.dtype))
    return ~jnp.all(diagonal(jnp.linalg.cholesky(products)) ** 2 > 64 * epsilon(unit))


def _model(
    panel: Panel, factors: Array, weights: Array | None, is_given: Array, ending: Solution | None
) -> FactorModel:
    """The model of some factors, which keep their signs, order and scale."""
    factors = jnp.where(panel.periods[:, None], factors, 0) * panel.constant[:, None]
    if weights is None:
        betas = mimicking_betas(panel, factors, panel.importance)
    else:
        betas = least_squares_betas(panel, factors)._replace(weights=weights.T)
    is_collinear = _are_collinear(panel, factors) & jnp.any(panel.periods) & is_given
    problems = {Status.NO_FACTORS: ~is_given, Status.COLLINEAR: is_collinear}
    signs = jnp.ones(factors.shape[1], factors.dtype)
    return assemble(METHOD, panel, factors, betas, ending, orientation=signs, problems=problems)


def of_factors(
    returns: Float[Any, "T N"],
    factors: Float[Any, "T K"],
    min_periods: int | None,
    balanced: Balance,
    period_weights: Float[Any, " T"] | None,
) -> FactorModel:
    """The model of these series. A period in which one is NaN is left out."""
    is_known = jnp.all(jnp.isfinite(factors), axis=1)
    if period_weights is not None:
        period_weights = jnp.where(is_known, period_weights, 0)
    returns = jnp.where(is_known[:, None], returns, jnp.nan)
    form = Padded.AT_END if balanced else balanced
    panel = screen(returns, factors.shape[1], min_periods, None, form, period_weights)
    return _model(panel, factors, None, jnp.any(is_known), None)


def _refilled(panel: Panel, returns: Array, weights: Array, factors: Array) -> Array:
    """The portfolios' returns, with each gap filled by the model of the last such returns."""
    found = transform(_model(panel, factors, weights, jnp.bool_(True), None), returns)
    return jnp.where(jnp.isnan(found), factors, found)


def of_weights(
    returns: Float[Any, "T N"],
    weights: Float[Any, "N K"],
    min_periods: int | None,
    balanced: Balance,
    period_weights: Float[Any, " T"] | None,
) -> FactorModel:
    """The model of these portfolios' returns. A weight of NaN is none."""
    panel = screen(returns, weights.shape[1], min_periods, None, balanced, period_weights)
    is_given = jnp.all(jnp.any(jnp.isfinite(weights), axis=0))
    weights = jnp.where(panel.assets[:, None], nan_to_zero(weights), 0)
    factors = matmul(nan_to_zero(returns), weights)
    if balanced or not weights.size:
        return _model(panel, factors, weights, is_given, None)
    tol = epsilon(factors) ** 0.7
    ending = solve_step(Partial(_refilled, panel, returns, weights), factors, tol, 1000)
    return _model(panel, ending.fit, weights, is_given, ending)


GIVEN = Estimator(has_slow_gaps=True)
