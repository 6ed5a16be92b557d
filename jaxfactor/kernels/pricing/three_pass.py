"""Risk premia that omitted factors do not bias (Giglio and Xiu 2021)."""

from typing import Any, Generic

import jax.numpy as jnp
from jaxtyping import Float

from jaxfactor.kernels.estimators.observed import regress_on_factors
from jaxfactor.kernels.estimators.pca import fit_pca
from jaxfactor.kernels.estimators.time_series import t_ratio
from jaxfactor.kernels.model.fields import Kind, Scalar, Vector, array_field
from jaxfactor.kernels.model.result import result
from jaxfactor.kernels.model.rotation import inverse
from jaxfactor.kernels.model.screening import Balance, screen
from jaxfactor.kernels.model.status import Status
from jaxfactor.kernels.numerics.dense import divide_or_zero, matmul, nan_to_zero, sqrt_or_zero
from jaxfactor.kernels.pricing.fit import status_of
from jaxfactor.kernels.pricing.inference import long_run_squares

_MOST_FILLING_STEPS = 1000


@result
class ThreePass(Generic[Kind]):
    """The fields of `jaxfactor.ThreePass`, which documents them."""

    premia: Vector[Kind] = array_field("K")
    premia_se: Vector[Kind] = array_field("K")
    premia_t: Vector[Kind] = array_field("K")
    r_squared: Vector[Kind] = array_field("K")
    status: Scalar[Kind, Status] = array_field("")


def three_pass(
    returns: Float[Any, "T N"],
    factors: Float[Any, "T K"],
    k: int,
    lags: int | None,
    min_periods: int | None,
    balanced: Balance,
) -> ThreePass:
    """The components' premia, times each factor's slopes on the components."""
    panel = screen(returns, k, min_periods, None, balanced)
    model = fit_pca(panel, k, standardize=False, tol=None, max_iter=_MOST_FILLING_STEPS)
    loadings = nan_to_zero(model.loadings)
    means = nan_to_zero(model.alpha) + matmul(loadings, nan_to_zero(model.factor_mean))
    component_premia = matmul(inverse(matmul(loadings.T, loadings)), matmul(means, loadings))
    fit = regress_on_factors(factors, model.factors)
    panel, slopes, shocks = fit.panel, fit.coefficients[1:], fit.design[1:]

    # Each period's share of the error, through the slopes and through the premia (Theorem 1).
    count = jnp.sum(panel.constant)
    prices = jnp.sum(fit.inverse[1:] * component_premia[:, None, None], axis=0)
    scores = fit.residuals() * matmul(fit.design.T, prices) + matmul(shocks.T, slopes) / count
    error = sqrt_or_zero(long_run_squares(scores, count, lags))

    is_unfit = model.status >= int(Status.TOO_LITTLE_DATA)
    status = jnp.where(is_unfit | (status_of(fit) == 0), model.status, status_of(fit))
    status = jnp.where(model.status == int(Status.RANK_DEFICIENT), model.status, status)
    premia = matmul(component_premia, slopes)
    r_squared = divide_or_zero(fit.total_squares - fit.residual_squares, fit.total_squares)
    is_known = panel.varying & (status < int(Status.TOO_LITTLE_DATA))
    values: Any = (premia, error, t_ratio(premia, error), r_squared)
    return ThreePass(*(jnp.where(is_known, x, jnp.nan) for x in values), status=status)  # type: ignore[misc]
