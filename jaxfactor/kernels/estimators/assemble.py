"""From an estimator's factors to a whole FactorModel: betas, weights, signs and status."""

from dataclasses import fields, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.panel import Panel
from jaxfactor.kernels.model.rotation import inverse
from jaxfactor.kernels.model.status import Status, first_problem
from jaxfactor.kernels.numerics.dense import divide_or_zero, matmul, sum_rows
from jaxfactor.kernels.numerics.fixed_point import Solution
from jaxfactor.kernels.numerics.regression import with_intercept

_ASSET_FIELDS = {
    "loadings",
    "alpha",
    "residual_variance",
    "factor_weights",
    "total_variance",
    "r_squared",
    "asset_scale",
    "communalities",
    "alpha_se",
    "alpha_t",
    "loadings_se",
    "loadings_t",
}
_PERIOD_FIELDS = {"factors", "period_variance"}


class Betas(NamedTuple):
    """How the assets relate to the factors. Matrices have the assets last."""

    loadings: Float[Array, "K N"]
    weights: Float[Array, "K N"]
    alpha: Float[Array, " N"]
    residual_variance: Float[Array, " N"]
    total_variance: Float[Array, " N"]
    r_squared: Float[Array, " N"]


def factor_moments(panel: Panel, factors: Float[Array, "T K"]) -> tuple[Array, Array, Array]:
    """The mean, the deviations from it, and the sample covariance, over the periods kept."""
    count = jnp.sum(panel.periods).astype(factors.dtype)
    mean = divide_or_zero(matmul(panel.constant, factors), count)
    deviations = factors - jnp.outer(panel.constant, mean)
    lost = 1 if panel.period_weights is None else divide_or_zero(count, panel.effective_periods())
    return mean, deviations, divide_or_zero(matmul(deviations.T, deviations), count - lost)


def least_squares_betas(
    panel: Panel, factors: Float[Array, "T K"], means: Float[Array, " N"] | None = None
) -> Betas:
    """OLS of each asset on a constant and the factors. `weights` is `factors.T @ returns`.

    Given the assets' `means`, a caller who reads only the factors does not pay for the regression.
    """
    mean, deviations, _ = factor_moments(panel, factors)
    fit = panel.regress_on(with_intercept(deviations.T, panel.constant))
    coefficients, cross = fit.coefficients, fit.cross_products
    means = divide_or_zero(cross[0], panel.counts) if means is None else means
    total = panel.squares_about(means) * panel.unit_weights
    residual = jnp.maximum(total - fit.explained_about(means), 0) * panel.unit_weights
    loadings = coefficients[1:] * panel.unit_weights[None, :]
    return Betas(
        loadings=loadings,
        weights=cross[1:] + mean[:, None] * cross[:1],
        alpha=jnp.where(panel.varying, coefficients[0] - sum_rows(mean[:, None] * loadings), means),
        residual_variance=panel.variance(residual, 1 + factors.shape[1]),
        total_variance=panel.variance(total, 1),
        r_squared=divide_or_zero(total - residual, total),
    )


def period_side_betas(
    panel: Panel,
    factors: Float[Array, "T K"],
    asset_weights: Float[Array, " N"],
    period_weights: Float[Array, " T"] | None = None,
) -> Betas:
    """Betas on factors that are eigenvectors over periods, and the portfolios that give them.

    Without gaps the eigenvector equation makes `returns @ weights` the factors exactly.
    """
    betas = least_squares_betas(panel, factors)
    tilt = betas.weights
    if period_weights is not None:
        tilt = panel.products(factors.T * period_weights[None, :])
    tilt = tilt * asset_weights[None, :]
    return betas._replace(weights=matmul(inverse(matmul(tilt, betas.loadings.T)), tilt))


def _blank(model: FactorModel, panel: Panel, has_result: Array) -> FactorModel:
    """NaN for what was left out, and everywhere if there is no result."""
    blanked: dict[str, Any] = {}
    for name in (field.name for field in fields(model)):
        value = getattr(model, name)
        if not isinstance(value, Array) or not jnp.issubdtype(value.dtype, jnp.floating):
            continue
        keep = has_result
        if name == "filled":
            keep = keep & panel.periods[:, None] & panel.assets[None, :]
        elif name in _ASSET_FIELDS | _PERIOD_FIELDS:
            kept = panel.assets if name in _ASSET_FIELDS else panel.periods
            keep = keep & (kept if value.ndim == 1 else kept[:, None])
        blanked[name] = jnp.where(keep, value, jnp.nan)
    return replace(model, **blanked)


def assemble(
    method: str,
    panel: Panel,
    factors: Float[Array, "T K"],
    betas: Betas,
    solution: Solution | None = None,
    *,
    orientation: Float[Array, " K"] | None = None,
    problems: dict[Status, Array] | None = None,
    is_used: Any = True,
    **extras: Any,
) -> FactorModel:
    """The model, signed so that `orientation` (by default the sum of loadings) is positive.

    A factor of zeros is a sign of too low a rank, unless it was not meant to be used.
    """
    if orientation is None:
        orientation = jnp.sum(betas.loadings, axis=1)
    # The barrier keeps the compiler from writing this out again in each field's kernel.
    sign = lax.optimization_barrier(jnp.where(orientation < 0, -1, 1).astype(factors.dtype))
    # These come before the signs, so that the compiler can share them with the regression's.
    mean, _, covariance = factor_moments(panel, factors)
    factors, mean = factors * sign[None, :], mean * sign
    covariance *= jnp.outer(sign, sign)

    found = {
        Status.RANK_DEFICIENT: jnp.any(jnp.all(factors == 0, axis=0) & is_used),
        Status.TOO_LITTLE_DATA: ~jnp.any(panel.periods),
        Status.NOT_FINITE: ~panel.finite | ~jnp.isfinite(jnp.sum(betas.total_variance)),
    }
    if panel.valid_weights is not None:
        found[Status.INVALID_OPTION] = ~panel.valid_weights
    if solution is not None:
        found |= {Status.MAX_ITER: ~solution.converged, Status.DIVERGED: solution.diverged}
    for code, holds in (problems or {}).items():
        found[code] = found.get(code, False) | holds
    is_imprecise = found.pop(Status.IMPRECISE, False)
    ranked = [(code, found[code]) for code in sorted(found, reverse=True)]
    floored = (extras.get(name) for name in ("heywood_assets", "heywood_periods"))
    # The flags tell of a Heywood case too, so any other problem comes first.
    ranked += [(Status.HEYWOOD, flags.any()) for flags in floored if flags is not None]
    status = first_problem(*ranked, (Status.IMPRECISE, is_imprecise))
    has_result = status < int(Status.TOO_LITTLE_DATA)
    stalled = found.get(Status.MAX_ITER, jnp.bool_(False)) | found.get(Status.DIVERGED, False)

    model = FactorModel(
        factors=panel.unweighted(factors),
        loadings=(betas.loadings * sign[:, None]).T,
        alpha=betas.alpha,
        residual_variance=betas.residual_variance,
        factor_mean=mean,
        factor_covariance=extras.pop("factor_covariance", covariance),
        factor_weights=(betas.weights * sign[:, None]).T,
        total_variance=betas.total_variance,
        r_squared=betas.r_squared,
        observations=jnp.where(panel.assets, panel.observations, 0).astype(jnp.int32),
        periods_used=panel.periods,
        status=status,
        converged=has_result & ~stalled,
        iterations=jnp.int32(0) if solution is None else solution.iterations,
        method=method,
        safeguarded=None if solution is None else solution.safeguarded,
        **extras,
    )
    return _blank(model, panel, has_result)
