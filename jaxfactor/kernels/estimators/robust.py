"""Huber's M-estimators: of many regressions at once, and of a covariance."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float
from scipy.special import chdtr, chdtri

from jaxfactor.kernels.estimators.observed import Regressions
from jaxfactor.kernels.model.rotation import whitening
from jaxfactor.kernels.numerics.cpu.products import contract
from jaxfactor.kernels.numerics.dense import divide_or_zero, epsilon, matmul, sqrt_or_zero
from jaxfactor.kernels.numerics.fixed_point import Solution, Update, fixed_point
from jaxfactor.kernels.numerics.regression import masked_sums, solve_normal

_MAD_OF_NORMAL = 0.6745
_LEAST_SCALE = 1e-6  # Of an asset's deviation, for when most of its residuals are zero.
_SHARE_UNTOUCHED = 0.9
# With more zero returns, or more residuals beyond three scales, the median measures stale prices.
_MOST_ZEROS, _MOST_FAR = 0.2, 0.25


class HuberFit(NamedTuple):
    """Coefficients, robust scales, and what replaces each variance in a standard error."""

    coefficients: Float[Array, "P N"]
    scale: Float[Array, " N"]
    error_variance: Float[Array, " N"]


def _median(values: Array, mask: Array) -> Array:
    order = jnp.argsort(jnp.where(mask > 0, values, jnp.inf).T, axis=1).T
    count = jnp.sum(mask, axis=0).astype(jnp.int32)
    middle = jnp.take_along_axis(order, jnp.maximum(jnp.stack([count - 1, count]) // 2, 0), axis=0)
    return jnp.mean(jnp.take_along_axis(values, middle, axis=0), axis=0)


def _reweight(coefficients: Array, data: tuple[Array, Array, Array, Array], _: None) -> Update:
    values, mask, design, threshold = data
    sizes = jnp.abs(values - matmul(design.T, coefficients)) * mask
    scale = jnp.maximum(_median(sizes, mask) / _MAD_OF_NORMAL, _LEAST_SCALE)
    limit = (threshold * scale)[None, :]
    weights = mask * limit / jnp.maximum(sizes, limit)
    normal = masked_sums(design[:, None, :] * design[None, :, :], weights, 0)
    updated = solve_normal(normal, contract(design, values * weights, 0)).coefficients

    # Huber's (1981) variance, with his small-sample correction.
    count = jnp.sum(mask, axis=0)
    inside = divide_or_zero(jnp.sum(jnp.where(sizes <= limit, mask, 0), axis=0), count)
    correction = 1 + divide_or_zero(len(design) * (1 - inside), count * inside)
    spread = divide_or_zero(jnp.sum((weights * sizes) ** 2, axis=0), count - len(design))
    fit = HuberFit(coefficients, scale, spread * divide_or_zero(correction, inside) ** 2)
    length = jnp.sum((updated - coefficients) ** 2)
    change = jnp.max(jnp.abs(updated - coefficients)) - 256 * epsilon(length)
    return Update(updated, fit, change, length, length)


def huber_regressions(
    ols: Regressions, threshold: Array, tol: ArrayLike | None, max_iter: ArrayLike
) -> Solution:
    """Reweighted least squares with the scale re-estimated by the MAD, as in R's `rlm`.

    A thinly traded asset keeps its least squares, since its trades would pass for outliers.
    """
    panel = ols.panel
    zeros = jnp.sum(jnp.where(panel.values == 0, panel.seen, 0), axis=0)
    is_traded = panel.varying & (zeros <= _MOST_ZEROS * panel.counts)
    deviation = sqrt_or_zero(divide_or_zero(ols.total_squares, panel.counts))
    spread = sqrt_or_zero(
        divide_or_zero(jnp.sum(ols.design**2, axis=1), jnp.sum(panel.constant**2))
    )[:, None]
    mask = jnp.where(is_traded[None, :], panel.seen, 0)
    data = (
        divide_or_zero(panel.values, deviation[None, :]),
        mask,
        divide_or_zero(ols.design, spread),
    )
    start = divide_or_zero(ols.coefficients * spread, deviation[None, :])
    solution = fixed_point(_reweight, start, (*data, threshold), tol=tol, max_iter=max_iter)
    fit = solution.fit
    coefficients = divide_or_zero(fit.coefficients * deviation[None, :], spread)
    residuals = data[0] - matmul(data[2].T, fit.coefficients)
    far = jnp.sum(jnp.where(jnp.abs(residuals) > 3 * fit.scale[None, :], mask, 0), axis=0)
    is_traded &= far <= _MOST_FAR * panel.counts
    variance = panel.variance(ols.residual_squares, len(ols.design))
    return solution._replace(
        fit=HuberFit(
            jnp.where(is_traded[None, :], coefficients, ols.coefficients),
            jnp.where(is_traded, fit.scale * deviation, sqrt_or_zero(variance)),
            jnp.where(is_traded, fit.error_variance * deviation**2, variance),
        )
    )


def _reweight_scatter(state: tuple[Array, Array], data: tuple[Array, Array], _: None) -> Update:
    (centre, scatter), (values, kept) = state, data
    k = len(centre)
    limit = float(chdtri(k, 1 - _SHARE_UNTOUCHED))
    consistency = float(chdtr(k + 2, limit)) + limit / k * (1 - _SHARE_UNTOUCHED)
    deviations = values - centre[None, :]
    distances = jnp.sum(matmul(deviations, whitening(scatter)) ** 2, axis=1)
    weights = kept * limit / jnp.maximum(distances, limit)
    roots = sqrt_or_zero(weights)
    updated = (
        divide_or_zero(matmul(roots, values), jnp.sum(roots)),
        divide_or_zero(
            matmul(deviations.T * weights[None], deviations), consistency * (kept.sum() - 1)
        ),
    )
    length = jnp.sum((updated[0] - centre) ** 2) + jnp.sum((updated[1] - scatter) ** 2)
    return Update(updated, scatter, jnp.sqrt(length) - 64 * k * epsilon(length), length, length)


def huber_covariance(ols: Regressions, tol: ArrayLike | None, max_iter: ArrayLike) -> Solution:
    """The factors' covariance, with the tenth of periods furthest out under normality reined in."""
    basis = whitening(ols.covariance)
    start = jnp.zeros_like(ols.mean), jnp.eye(len(basis), dtype=basis.dtype)
    data = matmul(ols.design[1:].T, basis), ols.panel.constant
    solution = fixed_point(_reweight_scatter, start, data, tol=tol, max_iter=max_iter)
    root = matmul(ols.covariance, basis)
    return solution._replace(fit=matmul(root, matmul(solution.fit, root.T)))
