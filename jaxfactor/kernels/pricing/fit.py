"""How well some factors price a panel in sample (Lettau and Pelger 2020, section 1.2)."""

from typing import Any, Generic

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfactor.kernels.estimators.observed import Regressions, regress_on_factors
from jaxfactor.kernels.model.fields import Kind, Scalar, Vector, array_field
from jaxfactor.kernels.model.result import result
from jaxfactor.kernels.model.rotation import whitening
from jaxfactor.kernels.model.status import Status, first_problem
from jaxfactor.kernels.numerics.dense import divide_or_zero, matmul, sqrt_or_zero


@result
class PricingFit(Generic[Kind]):
    """The fields of `jaxfactor.PricingFit`, which documents them."""

    sharpe: Scalar[Kind] = array_field("")
    rms_alpha: Scalar[Kind] = array_field("")
    unexplained: Scalar[Kind] = array_field("")
    alpha: Vector[Kind] = array_field("N")
    status: Scalar[Kind, Status] = array_field("")


@result
class FactorStatistics(Generic[Kind]):
    """The fields of `jaxfactor.FactorStatistics`, which documents them."""

    mean: Vector[Kind] = array_field("K")
    variance: Vector[Kind] = array_field("K")
    t_statistic: Vector[Kind] = array_field("K")
    sharpe: Vector[Kind] = array_field("K")
    cumulative_sharpe: Vector[Kind] = array_field("K")
    mean_rank: Vector[Kind] = array_field("K")
    status: Scalar[Kind, Status] = array_field("")


def status_of(fit: Regressions, *more: tuple[Status, Any]) -> Array:
    """The first problem that holds, or OK."""
    panel = fit.panel
    problems = [
        (Status.NOT_FINITE, ~panel.finite),
        (Status.INVALID_OPTION, panel.valid_weights is not None and ~panel.valid_weights),
        (Status.TOO_LITTLE_DATA, jnp.max(panel.observations) <= len(fit.design)),
        (Status.COLLINEAR, jnp.any(fit.collinear)),
        (Status.TOO_LITTLE_DATA, ~jnp.any(panel.assets)),
        *more,
    ]
    return first_problem(*problems)


def if_ok(status: Array, *values: Array) -> list[Array]:
    """The values, or NaN."""
    return [jnp.where(status == int(Status.OK), value, jnp.nan) for value in values]


def moments_of_factors(factors: Array, period_weights: Array | None) -> Regressions:
    """The factors' moments and checks, from a regression of one all-zero asset on them."""
    zero_asset = jnp.zeros((len(factors), 1), factors.dtype)
    return regress_on_factors(zero_asset, factors, period_weights, balanced=True)


def pricing_fit(
    returns: Float[Any, "T N"],
    factors: Float[Any, "T K"],
    period_weights: Float[Any, " T"] | None,
    asset_weights: Float[Any, " N"] | None,
) -> PricingFit:
    """The Sharpe ratio of some factors, and the alphas and residual variance that they leave."""
    fit = regress_on_factors(returns, factors, period_weights)
    panel, status = fit.panel, status_of(fit)
    kept = panel.assets.astype(returns.dtype)
    if asset_weights is not None:
        kept *= jnp.where(asset_weights > 0, asset_weights, 0)
    residual, total = (panel.variance(x, 1) for x in (fit.residual_squares, fit.total_squares))
    values = (
        sqrt_or_zero(jnp.sum(matmul(fit.mean, whitening(fit.covariance)) ** 2)),
        sqrt_or_zero(divide_or_zero(jnp.sum(kept * fit.alpha**2), jnp.sum(kept))),
        divide_or_zero(jnp.sum(kept * residual), jnp.sum(kept * total)),
        jnp.where(panel.assets, fit.alpha, jnp.nan),
    )
    sharpe, rms_alpha, unexplained, alpha = if_ok(status, *values)
    return PricingFit(sharpe, rms_alpha, unexplained, alpha, status)


def factor_statistics(
    factors: Float[Any, "T K"], period_weights: Float[Any, " T"] | None
) -> FactorStatistics:
    """Each factor's mean, variance and incremental Sharpe ratio, per period."""
    fit = moments_of_factors(factors, period_weights)
    status, variance = status_of(fit), jnp.diagonal(fit.covariance)
    noise = variance * fit.panel.recent_noise(fit.design[1:].T ** 2, 1)
    t = fit.mean * sqrt_or_zero(divide_or_zero(fit.panel.effective_periods(), noise))
    sharpe = matmul(fit.mean, whitening(fit.covariance))
    mean, variance, t, sharpe = if_ok(status, fit.mean, variance, t, sharpe)
    rank = 1 + jnp.argsort(jnp.argsort(-mean))
    return FactorStatistics(
        mean, variance, t, sharpe, jnp.sqrt(jnp.cumsum(sharpe**2)), rank, status
    )
