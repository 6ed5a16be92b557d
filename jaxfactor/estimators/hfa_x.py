"""HFA with residual variances that differ by asset as well as by period."""

from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfactor.estimators.apc import asset_variances
from jaxfactor.estimators.assemble import assemble, period_side_betas
from jaxfactor.estimators.hfa import Hint, first_hint, first_log_share, hfa_moments, joreskog_step
from jaxfactor.estimators.record import Estimator
from jaxfactor.model.factor_model import FactorModel
from jaxfactor.model.options import (
    FactorNumber,
    LeastCount,
    MostSteps,
    Tolerance,
)
from jaxfactor.model.panel import Panel
from jaxfactor.model.screening import screen
from jaxfactor.numerics import uniqueness
from jaxfactor.numerics.dense import divide_or_zero, epsilon, orthonormalize
from jaxfactor.numerics.fixed_point import Update, fixed_point


def _mean_over_assets(panel: Panel, values: Array) -> Array:
    return divide_or_zero(jnp.sum(values * panel.importance), jnp.sum(panel.importance))


def _step(k: int, state: tuple[Array, Array], data: tuple[Panel, Array, Any], hint: Hint) -> Update:
    """A Jöreskog step on the rescaled assets, then new scales from their weighted residuals."""
    (log_share, log_scale), (panel, counts, used) = state, data
    scale = jnp.exp(log_scale) * panel.unit_weights
    moments = hfa_moments(panel, divide_or_zero(panel.importance, scale), counts)
    periods = joreskog_step(k, log_share, (moments, panel.period_weights, used), hint)

    precision = divide_or_zero(1, periods.fit.variance)
    variance, share = asset_variances(panel, periods.fit.factors, precision)
    updated = jnp.log(jnp.where(variance > 0, variance, 1))
    # Only the product of the two variances is identified, so pin the scales' geometric mean.
    updated = (updated - _mean_over_assets(panel, updated)) * panel.unit_weights

    noise = 32 * epsilon(share) / share
    change = jnp.maximum(periods.change, jnp.max(jnp.abs(updated - log_scale) - noise))
    # No objective is shared by the two halves, so an extrapolation must keep the step short.
    length = jnp.sum((updated - log_scale) ** 2) + jnp.sum((periods.state - log_share) ** 2)
    fit = (periods.fit, scale, share)
    return Update((periods.state, updated), fit, change, length, length, periods.hint)


def hfa_x_from(panel: Panel, k: int, used: Any, **limits: Any) -> FactorModel:
    """`hfa_x` of a screened panel, within `tol` and `max_iter`. Factors after `used` are zero."""
    counts = panel.pair_counts()
    solution = fixed_point(
        partial(_step, k),
        (first_log_share(panel), jnp.zeros_like(panel.counts)),
        (panel, counts, used),
        hint=first_hint(hfa_moments(panel, panel.importance, counts)),
        **limits,
    )
    periods, scale, share = solution.fit
    factors = orthonormalize(periods.factors)
    weights = divide_or_zero(panel.importance, scale), divide_or_zero(1, periods.variance)
    typical = _mean_over_assets(panel, scale)
    return assemble(
        "hfa_x",
        panel,
        factors,
        period_side_betas(panel, factors, *weights),
        solution,
        period_variance=periods.variance * typical,
        asset_scale=divide_or_zero(scale, typical),
        heywood_periods=uniqueness.is_heywood(periods.share, periods.slack),
        heywood_assets=uniqueness.at_floor(share) & panel.varying,
    )


def hfa_x(
    returns: Float[Any, "T N"],
    k: FactorNumber,
    *,
    tol: Tolerance = None,
    max_iter: MostSteps = 1000,
    min_periods: LeastCount = None,
    min_assets: LeastCount = None,
    balanced: bool = False,
    period_weights: Float[Any, " T"] | None = None,
    asset_weights: Float[Any, " N"] | None = None,
) -> FactorModel:
    """HFA for a residual variance of `asset_scale[i] * period_variance[t]`."""
    panel = screen(returns, k, min_periods, min_assets, balanced, period_weights, asset_weights)
    return hfa_x_from(panel, k, k, tol=tol, max_iter=max_iter)


HFA_X = Estimator(hfa_x, ignores_absent=True)
