"""Risk premia by Fama and MacBeth's (1973) two passes."""

import math
from typing import Any, Generic

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfactor.estimators.observed import regress_on_factors
from jaxfactor.estimators.time_series import t_ratio
from jaxfactor.model.fields import Kind, Matrix, Scalar, Vector, array_field
from jaxfactor.model.panel import Panel
from jaxfactor.model.result import result
from jaxfactor.model.rotation import whitening
from jaxfactor.model.status import Status
from jaxfactor.numerics.cpu.inverses import invert_each
from jaxfactor.numerics.dense import apply_each, divide_or_zero, matmul, sqrt_or_zero
from jaxfactor.numerics.regression import normal_equations, with_intercept
from jaxfactor.pricing.fit import if_ok, status_of
from jaxfactor.pricing.inference import long_run_squares


@result
class RiskPremia(Generic[Kind]):
    """The fields of `jaxfactor.RiskPremia`, which documents them."""

    premia: Vector[Kind] = array_field("C")
    se: Vector[Kind] = array_field("C")
    se_shanken: Vector[Kind] = array_field("C")
    se_newey_west: Vector[Kind] = array_field("C")
    t: Vector[Kind] = array_field("C")
    t_shanken: Vector[Kind] = array_field("C")
    t_newey_west: Vector[Kind] = array_field("C")
    slopes: Matrix[Kind] = array_field("T C")
    status: Scalar[Kind, Status] = array_field("")
    r_squared: Scalar[Kind] = array_field("", default=None, earlier=math.nan)


def _r_squared(panel: Panel, design: Array, slopes: Array, usable: Array) -> Array:
    """The R² of the mean returns. An asset is set against the mean slopes of its own periods."""
    rows = usable[:, 0].astype(slopes.dtype)
    seen = jnp.ones_like(panel.values) if panel.mask is None else panel.mask
    counts = matmul(rows, seen) * panel.assets.astype(slopes.dtype)
    means = divide_or_zero(matmul(rows, panel.values), counts)
    fitted = divide_or_zero(jnp.sum(design * matmul(slopes.T, seen), axis=0), counts)
    kept = (counts > 0).astype(slopes.dtype)
    spread = jnp.sum(kept * (means - divide_or_zero(jnp.sum(means), jnp.sum(kept))) ** 2)
    return 1 - divide_or_zero(jnp.sum((means - fitted) ** 2), spread)


def fama_macbeth(
    returns: Float[Any, "T N"],
    factors: Float[Any, "T K"],
    intercept: bool,
    lags: int | None,
    min_periods: int | None,
) -> RiskPremia:
    """Regress each period's returns on full-sample betas, and average the slopes."""
    fit = regress_on_factors(returns, factors, None, min_periods)
    panel, betas = fit.panel, fit.coefficients[1:]
    design = with_intercept(betas) if intercept else betas
    kept = panel.assets.astype(betas.dtype)
    normal, cross = normal_equations(panel.values, panel.mask, design, kept, axis=1)
    inverse = invert_each(normal)[0]
    usable = jnp.all(jnp.diagonal(inverse) != 0, axis=1)[:, None]
    slopes = jnp.where(usable, apply_each(inverse, cross).T, 0)
    count = jnp.sum(usable).astype(slopes.dtype)
    premia = divide_or_zero(jnp.sum(slopes, axis=0), count)
    deviations = jnp.where(usable, slopes - premia[None, :], 0)

    spread = divide_or_zero(jnp.sum(deviations**2, axis=0), count - 1)
    factor_variance = jnp.pad(jnp.diagonal(fit.covariance), (int(intercept), 0))
    inflation = jnp.sum(matmul(premia[int(intercept) :], whitening(fit.covariance)) ** 2)
    long_run = long_run_squares(deviations, count, lags)
    variances = (
        spread,
        spread + inflation * jnp.maximum(spread - factor_variance, 0),
        long_run / (count - 1),
    )
    errors = [sqrt_or_zero(variance / count) for variance in variances]
    status = status_of(fit, (Status.TOO_LITTLE_DATA, count < 2))
    ratios = [t_ratio(premia, error) for error in errors]
    values: Any = if_ok(status, premia, *errors, *ratios, jnp.where(usable, slopes, jnp.nan))
    r_squared = if_ok(status, _r_squared(panel, design, slopes, usable))[0]
    return RiskPremia(*values, status=status, r_squared=r_squared)  # type: ignore[misc]
