"""Risk premia by Fama and MacBeth's (1973) two passes."""

import math
from typing import Any, Generic

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.estimators.observed import Regressions, regress_on_factors
from jaxfactor.estimators.time_series import t_ratio
from jaxfactor.model.fields import Kind, Matrix, Scalar, Vector, array_field
from jaxfactor.model.panel import Panel
from jaxfactor.model.result import result
from jaxfactor.model.rotation import whitening
from jaxfactor.model.screening import Balance
from jaxfactor.model.status import Status
from jaxfactor.numerics.cpu.inverses import invert_by_sweeps
from jaxfactor.numerics.dense import (
    apply_each,
    divide_or_zero,
    matmul,
    sqrt_or_zero,
    sum_rows,
)
from jaxfactor.numerics.regression import masked_sums, normal_equations, with_intercept
from jaxfactor.pricing.fit import if_ok, status_of
from jaxfactor.pricing.identification import equal_betas_p_value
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
    se_robust: Vector[Kind] = array_field("C", default=None, earlier=math.nan, since=3)
    t_robust: Vector[Kind] = array_field("C", default=None, earlier=math.nan, since=3)
    equal_betas_p_value: Vector[Kind] = array_field("C", default=None, earlier=math.nan, since=3)


def _own_means(panel: Panel, slopes: Array, usable: Array) -> tuple[Array, Array, Array]:
    """Each asset's count of usable periods, and its mean return and the mean slopes over them."""
    rows = usable[:, 0].astype(slopes.dtype)
    counts = matmul(rows, panel.seen) * panel.assets.astype(slopes.dtype)
    means = divide_or_zero(matmul(rows, panel.values), counts)
    return counts, means, divide_or_zero(matmul(slopes.T, panel.seen), counts[None, :])


def _r_squared(counts: Array, means: Array, errors: Array) -> Array:
    kept = (counts > 0).astype(means.dtype)
    spread = jnp.sum(kept * (means - divide_or_zero(jnp.sum(means), jnp.sum(kept))) ** 2)
    return 1 - divide_or_zero(jnp.sum(errors**2), spread)


def _through_betas(
    fit: Regressions, design: Array, inverse: Array, premia: Array, errors: Array
) -> Float[Array, "T C"]:
    """Each period's part of the error that the betas pass to the sum of the slopes.

    With the slopes' own deviations, these are the scores of Kan, Robotti and Shanken (2013). The
    term in the pricing `errors` is what allows the model to be wrong. Those, and the `premia`, are
    over each asset's own periods.
    """
    (size, assets), k = design.shape, len(fit.mean)
    sums = masked_sums(inverse, fit.panel.mask, 0) * fit.panel.unit_weights[None, None, :]
    # How the sum of each slope moves with each beta, and then with each asset's products.
    moves = sums[:, size - k :] * errors[None, None, :]
    moves -= apply_each(sums, design)[:, None] * premia[None, size - k :]
    moves = lax.optimization_barrier(moves)  # Otherwise XLA computes it again for each use.
    moves = sum_rows(moves.swapaxes(0, 1)[:, :, None] * fit.inverse[1:, None])
    parts = fit.residual_products(moves.reshape(-1, assets)).reshape(size, k + 1, -1)
    return sum_rows(parts.swapaxes(0, 1) * fit.design[:, None]).T


def fama_macbeth(
    returns: Float[Any, "T N"],
    factors: Float[Any, "T K"],
    intercept: bool,
    lags: int | None,
    min_periods: int | None,
    balanced: Balance,
) -> RiskPremia:
    """Regress each period's returns on full-sample betas, and average the slopes."""
    fit = regress_on_factors(returns, factors, None, min_periods, balanced)
    panel, betas = fit.panel, fit.coefficients[1:]
    design = with_intercept(betas) if intercept else betas
    kept = panel.assets.astype(betas.dtype)
    normal, cross = normal_equations(panel.values, panel.mask, design, kept, axis=1)
    inverse = invert_by_sweeps(normal)[0]
    usable = (jnp.all(jnp.diagonal(inverse) != 0, axis=1) & panel.periods)[:, None]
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
    counts, means, own_premia = _own_means(panel, slopes, usable)
    pricing_errors = means - sum_rows(design * own_premia)
    r_squared = if_ok(status, _r_squared(counts, means, pricing_errors))[0]
    inverse = jnp.where(usable.T[None], inverse, 0)
    scores = deviations + _through_betas(fit, design, inverse, own_premia, pricing_errors)
    robust = divide_or_zero(sqrt_or_zero(jnp.sum(scores**2, axis=0)), count)
    p_value = equal_betas_p_value(lax.stop_gradient(fit), intercept)
    p_value = jnp.pad(p_value, (int(intercept), 0))
    added = if_ok(status, robust, t_ratio(premia, robust), p_value)
    return RiskPremia(*values, status, r_squared, *added)  # type: ignore[call-arg]
