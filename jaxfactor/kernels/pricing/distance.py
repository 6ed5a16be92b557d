"""How far a linear discount factor is from pricing excess returns (Kan and Robotti 2008)."""

from typing import Any, Generic

import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float

from jaxfactor.kernels.model.fields import Kind, Scalar, Vector, array_field
from jaxfactor.kernels.model.result import result
from jaxfactor.kernels.model.status import Status
from jaxfactor.kernels.numerics.cpu.inverses import invert_each
from jaxfactor.kernels.numerics.dense import divide_or_zero, matmul, sqrt_or_zero
from jaxfactor.kernels.pricing.fit import if_ok, status_of
from jaxfactor.kernels.pricing.inference import (
    cholesky_unless_singular,
    long_run_squares,
    on_complete_periods,
)


@result
class HJDistance(Generic[Kind]):
    """The fields of `jaxfactor.HJDistance`, which documents them."""

    squared_distance: Scalar[Kind] = array_field("")
    squared_distance_adjusted: Scalar[Kind] = array_field("")
    squared_distance_se: Scalar[Kind] = array_field("")
    coefficients: Vector[Kind] = array_field("K")
    errors: Vector[Kind] = array_field("N")
    periods: Scalar[Kind, int] = array_field("")
    status: Scalar[Kind, Status] = array_field("")


def hj_distance(
    returns: Float[Any, "T N"], factors: Float[Any, "T K"], lags: int | None
) -> HJDistance:
    """The least squared Sharpe ratio that a linear discount factor leaves unpriced."""
    fit = on_complete_periods(returns, factors, None, None)
    panel, shocks = fit.panel, fit.design[1:].T
    count, kept = jnp.sum(panel.constant), panel.assets.astype(returns.dtype)
    too_many = (Status.TOO_MANY_ASSETS, jnp.sum(kept) >= count - 1)
    periods, assets = jnp.sum(panel.periods), returns.shape[1]
    if assets > 4 * len(returns):  # No square of the assets is formed if it would be singular.
        blank = [
            jnp.full(shape, jnp.nan, returns.dtype)
            for shape in ((), (), (), fit.mean.shape, assets)
        ]
        return HJDistance(*blank, periods, status_of(fit, (Status.TOO_MANY_ASSETS, True)))  # type: ignore[call-arg]

    scale = divide_or_zero(kept, sqrt_or_zero(divide_or_zero(fit.total_squares, count - 1)))
    values = panel.values * scale[None, :]
    means = divide_or_zero(jnp.sum(values, axis=0), count)
    deviations = values - jnp.outer(panel.constant, means)
    correlation = divide_or_zero(matmul(deviations.T, deviations), count - 1) + jnp.diag(1 - kept)
    root, singular = cholesky_unless_singular(correlation)
    white, white_means = (solve_triangular(root, x, lower=True) for x in (deviations.T, means))
    covariances = divide_or_zero(matmul(white, shocks), count - 1)
    inverse = invert_each(matmul(covariances.T, covariances)[:, :, None])[0][:, :, 0]
    coefficients = matmul(inverse, matmul(white_means, covariances))
    errors = white_means - matmul(covariances, coefficients)
    distance = jnp.sum(errors**2)

    # Each period's influence, which holds whether or not the model is right.
    mispriced, discount = matmul(errors, white), panel.constant - matmul(shocks, coefficients)
    scores = 2 * mispriced * discount - mispriced**2
    scores = (scores - panel.constant * divide_or_zero(jnp.sum(scores), count))[:, None]
    error = divide_or_zero(sqrt_or_zero(long_run_squares(scores, count, lags)[0]), count)
    status = status_of(
        fit,
        too_many,
        (Status.DEPENDENT_ASSETS, singular),
        (Status.TOO_FEW_ASSETS, jnp.sum(kept) < len(fit.mean)),
        (Status.COLLINEAR, jnp.any(jnp.diagonal(inverse) == 0)),
    )
    by_asset = jnp.where(panel.assets, divide_or_zero(matmul(root, errors), scale), jnp.nan)
    # For normal returns, the distance is nearly a noncentral F, with N - K and T - N freedoms.
    shrink = divide_or_zero(count - jnp.sum(kept) - 2, count - 1)
    adjusted = shrink * distance - divide_or_zero(jnp.sum(kept) - len(fit.mean), count)
    found: Any = if_ok(status, distance, adjusted, error, coefficients, by_asset)
    return HJDistance(*found, periods=periods, status=status)  # type: ignore[misc]
