"""Asymptotic principal components (Connor and Korajczyk 1986, 1987, 1988)."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfactor.kernels.estimators.assemble import assemble, period_side_betas
from jaxfactor.kernels.estimators.moments import PeriodMoments, period_moments
from jaxfactor.kernels.estimators.record import Estimator
from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.panel import Panel
from jaxfactor.kernels.numerics.dense import divide_or_zero
from jaxfactor.kernels.numerics.uniqueness import at_floor, variance_floor


def moments_of(panel: Panel) -> PeriodMoments:
    """The mean cross-products of the panel's periods."""
    return period_moments(panel, None, panel.pair_counts())


def apc_factors(panel: Panel, k: int, moments: PeriodMoments) -> Float[Array, "T K"]:
    """The leading eigenvectors of some mean cross-products of periods."""
    return jnp.where(panel.periods[:, None], moments.leading(k), 0)


def residual_share(explained: Array, total: Array) -> Float[Array, " N"]:
    """The share of each asset's sum of squares that is left, kept away from zero."""
    return jnp.maximum(1 - divide_or_zero(explained, total), variance_floor(total))


def asset_variances(
    panel: Panel, factors: Float[Array, "T K"], period_weights: Array | None = None
) -> tuple[Float[Array, " N"], Float[Array, " N"]]:
    """Each asset's residual variance without an intercept, and its share of the second moment."""
    total = panel.sum_squares(period_weights)
    explained = panel.regress_on(factors.T, period_weights).explained
    share = residual_share(explained, total)
    return panel.variance(share * total, factors.shape[1]) * panel.unit_weights, share


def fit_apc(panel: Panel, k: int) -> FactorModel:
    """Asymptotic principal components (Connor and Korajczyk 1986; with gaps, 1987)."""
    factors = apc_factors(panel, k, moments_of(panel))
    return assemble("apc", panel, factors, period_side_betas(panel, factors, panel.importance))


def fit_apc_x(panel: Panel, k: int) -> FactorModel:
    """APC for assets of unequal residual variance (Connor and Korajczyk 1988)."""
    moments = moments_of(panel)
    variance, share = asset_variances(panel, apc_factors(panel, k, moments))
    precision = divide_or_zero(panel.importance, variance)
    factors = apc_factors(panel, k, period_moments(panel, precision, moments.counts))
    betas = period_side_betas(panel, factors, precision)
    return assemble("apc_x", panel, factors, betas, heywood_assets=at_floor(share) & panel.varying)


APC = Estimator(fit_apc, nests=True, ignores_absent=True)
APC_X = Estimator(fit_apc_x, ignores_absent=True)
