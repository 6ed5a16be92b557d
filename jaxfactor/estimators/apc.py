"""Asymptotic principal components (Connor and Korajczyk 1986, 1987, 1988)."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfactor.estimators.assemble import assemble, period_side_betas
from jaxfactor.estimators.moments import PeriodMoments, period_moments
from jaxfactor.estimators.record import Estimator, Stages
from jaxfactor.model.factor_model import FactorModel
from jaxfactor.model.panel import Panel
from jaxfactor.numerics.dense import divide_or_zero, sqrt_or_zero
from jaxfactor.numerics.eigen import nonzero_eigenvalues
from jaxfactor.numerics.uniqueness import at_floor, variance_floor


def moments_of(panel: Panel) -> PeriodMoments:
    """The mean cross-products of the panel's periods."""
    return period_moments(panel, sqrt_or_zero(panel.importance), panel.pair_counts())


def apc_factors(panel: Panel, k: int, moments: PeriodMoments) -> Float[Array, "T K"]:
    """The leading eigenvectors of some mean cross-products of periods."""
    values, vectors, _ = moments.leading(k)
    return jnp.where(panel.periods[:, None] & nonzero_eigenvalues(values)[None, :], vectors, 0)


def _finish(panel: Panel, factors: Float[Array, "T K"]) -> FactorModel:
    return assemble("apc", panel, factors, period_side_betas(panel, factors, panel.importance))


def _reweigh(panel: Panel, k: int, moments: PeriodMoments) -> tuple[Array, Array, Array]:
    """The factors of the rescaled assets, their precisions, and their first residual shares."""
    variance, share = asset_variances(panel, apc_factors(panel, k, moments))
    precision = divide_or_zero(panel.importance, variance)
    factors = apc_factors(panel, k, period_moments(panel, sqrt_or_zero(precision), moments.counts))
    return factors, precision, share


def _finish_reweighed(panel: Panel, solved: tuple[Array, Array, Array]) -> FactorModel:
    factors, precision, share = solved
    betas = period_side_betas(panel, factors, precision)
    return assemble("apc_x", panel, factors, betas, heywood_assets=at_floor(share) & panel.varying)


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
    return _finish(panel, apc_factors(panel, k, moments_of(panel)))


def fit_apc_x(panel: Panel, k: int) -> FactorModel:
    """APC for assets of unequal residual variance (Connor and Korajczyk 1988)."""
    return _finish_reweighed(panel, _reweigh(panel, k, moments_of(panel)))


APC = Estimator(Stages(apc_factors, _finish), nests=True, ignores_absent=True)
APC_X = Estimator(Stages(_reweigh, _finish_reweighed), ignores_absent=True)
