"""Risk premia by Fama and MacBeth's (1973) two passes."""

import math
from dataclasses import KW_ONLY
from typing import Any, Generic

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.estimators.observed import Regressions, regress_on_factors
from jaxfactor.kernels.estimators.time_series import t_ratio
from jaxfactor.kernels.model.fields import Kind, Matrix, Scalar, Vector, array_field
from jaxfactor.kernels.model.panel import Panel
from jaxfactor.kernels.model.result import result
from jaxfactor.kernels.model.screening import Balance
from jaxfactor.kernels.model.status import Status
from jaxfactor.kernels.numerics.cpu.inverses import invert_by_sweeps
from jaxfactor.kernels.numerics.dense import (
    apply_each,
    divide_or_zero,
    matmul,
    sqrt_or_zero,
    sum_rows,
)
from jaxfactor.kernels.numerics.regression import masked_sums, normal_equations, with_intercept
from jaxfactor.kernels.pricing.fit import if_ok, status_of
from jaxfactor.kernels.pricing.identification import equal_betas
from jaxfactor.kernels.pricing.inference import long_run_squares


@result
class RiskPremia(Generic[Kind]):
    """The fields of `jaxfactor.RiskPremia`, which documents them."""

    _: KW_ONLY
    premia: Vector[Kind] = array_field("C")
    se: Vector[Kind] = array_field("C")
    se_shanken: Vector[Kind] = array_field("C")
    se_newey_west: Vector[Kind] = array_field("C")
    se_robust: Vector[Kind] = array_field("C", default=None, earlier=math.nan, since=3)
    t: Vector[Kind] = array_field("C")
    t_shanken: Vector[Kind] = array_field("C")
    t_newey_west: Vector[Kind] = array_field("C")
    t_robust: Vector[Kind] = array_field("C", default=None, earlier=math.nan, since=3)
    equal_betas_p_value: Vector[Kind] = array_field("C", default=None, earlier=math.nan, since=3)
    slopes: Matrix[Kind] = array_field("T C")
    status: Scalar[Kind, Status] = array_field("")
    r_squared: Scalar[Kind] = array_field("", default=None, earlier=math.nan)


def _over_own_periods(
    panel: Panel, usable: Array, slopes: Float[Array, "C T"], inverse: Float[Array, "C C #T"]
) -> tuple[Array, Array, Array]:
    """Over each asset's usable periods: their count, the mean slopes, and the sum of `inverse`."""
    # As the border of one symmetric matrix, all three take one pass over the mask.
    border = with_intercept(slopes, usable)
    inner = jnp.concatenate([slopes[:, None], inverse * usable[None, None]], axis=1)
    sums = masked_sums(jnp.concatenate([border[None], inner]), panel.mask, 0)
    counts = sums[0, 0] * panel.assets.astype(slopes.dtype)
    return counts, divide_or_zero(sums[0, 1:], counts[None, :]), sums[1:, 1:]


def _r_squared(counts: Array, means: Array, errors: Array) -> Array:
    kept = (counts > 0).astype(means.dtype)
    spread = jnp.sum(kept * (means - divide_or_zero(jnp.sum(means), jnp.sum(kept))) ** 2)
    return 1 - divide_or_zero(jnp.sum(errors**2), spread)


def _through_betas(
    fit: Regressions, design: Array, sums: Array, premia: Array, errors: Array
) -> Float[Array, "C P N"]:
    """How the sum of each slope moves, by way of the betas, with each asset's `design` products.

    Times the residuals, and with the slopes' own deviations, these give the scores of Kan, Robotti
    and Shanken (2013). The term in the pricing `errors` is what allows the model to be wrong.
    Those, the `premia` and the `sums` of inverses are over each asset's own periods.
    """
    first = len(design) - len(fit.mean)
    sums *= fit.panel.unit_weights[None, None, :]
    moves = sums[:, first:] * errors[None, None, :]
    moves -= apply_each(sums, design)[:, None] * premia[None, first:]
    moves = lax.optimization_barrier(moves)  # Otherwise XLA computes it again for each use.
    return sum_rows(moves.swapaxes(0, 1)[:, :, None] * fit.inverse[1:, None])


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

    rows = usable[:, 0].astype(slopes.dtype)
    counts, own_premia, sums = _over_own_periods(panel, rows, slopes.T, inverse)
    means = divide_or_zero(matmul(rows, panel.values), counts)
    pricing_errors = means - sum_rows(design * own_premia)
    moves = _through_betas(fit, design, sums, own_premia, pricing_errors)
    test = equal_betas(lax.stop_gradient(fit), intercept)
    products = fit.residual_products(jnp.concatenate([test.probes, lax.collapse(moves, 0, 2)]))
    probed, parts = jnp.split(products, [len(test.probes)])
    parts = parts.reshape(len(design), *fit.design.shape)
    scores = deviations + sum_rows(parts.swapaxes(0, 1) * fit.design[:, None]).T

    spread = divide_or_zero(jnp.sum(deviations**2, axis=0), count - 1)
    factor_variance = jnp.pad(jnp.diagonal(fit.covariance), (int(intercept), 0))
    priced = premia[int(intercept) :]
    inflation = jnp.sum(fit.precision * jnp.outer(priced, priced))
    variances = (
        spread,
        spread + inflation * jnp.maximum(spread - factor_variance, 0),
        long_run_squares(deviations, count, lags) / (count - 1),
        jnp.sum(scores**2, axis=0) / count,
    )
    status = status_of(fit, (Status.TOO_LITTLE_DATA, count < 2))
    errors = sqrt_or_zero(jnp.stack(variances) / count)
    premia, errors, ratios, slopes, r_squared, p_value = if_ok(
        status,
        premia,
        errors,
        t_ratio(premia[None, :], errors),
        jnp.where(usable, slopes, jnp.nan),
        _r_squared(counts, means, pricing_errors),
        jnp.pad(test.p_value(lax.stop_gradient(probed)), (int(intercept), 0)),
    )
    return RiskPremia(
        premia=premia,
        se=errors[0],
        se_shanken=errors[1],
        se_newey_west=errors[2],
        se_robust=errors[3],
        t=ratios[0],
        t_shanken=ratios[1],
        t_newey_west=ratios[2],
        t_robust=ratios[3],
        equal_betas_p_value=p_value,
        slopes=slopes,
        status=status,
        r_squared=r_squared,
    )
