"""Sharpe's single-index model and the macroeconomic factor model (Zivot 2011)."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfactor.kernels.estimators import robust as huber_estimators
from jaxfactor.kernels.estimators.assemble import Betas, assemble
from jaxfactor.kernels.estimators.observed import regress_on_factors
from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.options import Real
from jaxfactor.kernels.model.rotation import whitening
from jaxfactor.kernels.model.status import Status
from jaxfactor.kernels.numerics.cpu.inverses import invert_each
from jaxfactor.kernels.numerics.dense import divide_or_zero, matmul, sqrt_or_zero
from jaxfactor.kernels.numerics.uniqueness import variance_floor


def decay(periods: int, half_life: Any, dtype: Any) -> Float[Array, " T"]:
    """Exponential weights that end at one."""
    age = jnp.arange(periods - 1, -1, -1, dtype=dtype)
    return jnp.exp2(-jnp.minimum(age / jnp.asarray(half_life, dtype), 100))


def _recoded(factors: Array, standardize: bool, orthogonalize: bool) -> Array:
    moments = regress_on_factors(jnp.zeros_like(factors[:, :1]), factors, balanced=True)
    deviations = moments.factors
    if standardize:
        deviations = moments.design[1:].T
    scale = divide_or_zero(1, sqrt_or_zero(jnp.diagonal(moments.covariance)))
    basis = whitening(moments.covariance) if orthogonalize else jnp.diag(scale)
    if not standardize:
        basis = divide_or_zero(basis, jnp.diagonal(basis)[None, :])
    recoded = jnp.where(jnp.any(moments.collinear), moments.factors, matmul(deviations, basis))
    return jnp.where(moments.panel.periods[:, None], recoded, jnp.nan)


def time_series_model(
    returns: Float[Any, "T N"],
    factors: Float[Any, "T K"],
    half_life: Real | None = None,
    robust: bool = False,
    huber: Real = 1.345,
    standardize: bool = False,
    orthogonalize: bool = False,
    tol: Real | None = None,
    max_iter: int = 500,
    min_periods: int | None = None,
    balanced: bool = False,
    period_weights: Float[Any, " T"] | None = None,
) -> FactorModel:
    """Regress each asset, over its own periods, on a constant and observed factors."""
    if half_life is not None:
        fading = decay(len(returns), half_life, returns.dtype)
        period_weights = fading if period_weights is None else fading * period_weights
    if robust and period_weights is not None:
        raise ValueError("A robust fit takes no half_life or period_weights.")
    if standardize or orthogonalize:
        factors = _recoded(factors, standardize, orthogonalize)
    fit = regress_on_factors(returns, factors, period_weights, min_periods, balanced)
    panel, lost, offset = fit.panel, len(fit.design), fit.offset()
    variance, total = fit.residual_variance(offset), panel.variance(fit.total_squares, 1, offset)
    error_variance = variance * fit.recent_noise(offset)
    unexplained = divide_or_zero(fit.residual_squares, fit.total_squares)
    problems = {
        Status.COLLINEAR: jnp.any(fit.collinear) & jnp.any(panel.counts > lost) & panel.finite,
        Status.TOO_LITTLE_DATA: ~jnp.any(panel.assets),
    }
    solution, covariance = None, fit.covariance
    if robust:
        threshold = jnp.asarray(huber, variance.dtype)
        solution = huber_estimators.huber_regressions(fit, threshold, tol, max_iter)
        coefficients, scale, error_variance = solution.fit
        fit, variance = fit._replace(coefficients=coefficients), scale**2
        unexplained = divide_or_zero(jnp.sum(fit.residuals() ** 2, axis=0), fit.total_squares)
        if lost > 1:
            scatter = huber_estimators.huber_covariance(fit, tol, max_iter)
            covariance, problems[Status.MAX_ITER] = scatter.fit, ~scatter.converged

    alpha, loadings = fit.alpha, fit.coefficients[1:] * panel.unit_weights[None, :]
    tilt = divide_or_zero(loadings, jnp.maximum(variance, variance_floor(total) * total)[None, :])
    weights = matmul(invert_each(matmul(tilt, loadings.T)[:, :, None])[0][:, :, 0], tilt)
    alpha_se = sqrt_or_zero(error_variance * fit.alpha_factor(offset))
    loadings_se = sqrt_or_zero(error_variance[:, None] * fit.slope_factors(offset))
    r_squared = (1 - unexplained) * panel.unit_weights
    return assemble(
        "time_series",
        panel,
        fit.factors,
        Betas(loadings, weights, alpha, variance, total, r_squared),
        solution,
        orientation=jnp.ones_like(fit.mean),
        problems=problems,
        factor_covariance=covariance,
        alpha_se=alpha_se,
        alpha_t=t_ratio(alpha, alpha_se),
        loadings_se=loadings_se,
        loadings_t=t_ratio(loadings.T, loadings_se),
    )


def t_ratio(estimate: Array, error: Array) -> Array:
    """NaN where there is no error to divide by."""
    return jnp.where(error > 0, divide_or_zero(estimate, error), jnp.nan)
