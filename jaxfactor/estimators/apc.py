"""Asymptotic principal components (Connor and Korajczyk 1986, 1987, 1988)."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfactor.estimators.assemble import assemble, period_side_betas
from jaxfactor.estimators.moments import PeriodMoments, period_moments
from jaxfactor.model.factor_model import FactorModel
from jaxfactor.model.panel import Panel
from jaxfactor.model.screening import screen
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


def apc_from(panel: Panel, k: int, moments: PeriodMoments) -> FactorModel:
    """`apc`, given the panel's moments."""
    factors = apc_factors(panel, k, moments)
    return assemble("apc", panel, factors, period_side_betas(panel, factors, panel.importance))


def apc_x_from(panel: Panel, k: int, moments: PeriodMoments) -> FactorModel:
    """`apc_x`, given the panel's moments."""
    variance, share = asset_variances(panel, apc_factors(panel, k, moments))
    precision = divide_or_zero(panel.importance, variance)
    factors = apc_factors(panel, k, period_moments(panel, sqrt_or_zero(precision), moments.counts))
    betas = period_side_betas(panel, factors, precision)
    return assemble("apc_x", panel, factors, betas, heywood_assets=at_floor(share) & panel.varying)


def asset_variances(
    panel: Panel, factors: Float[Array, "T K"], period_weights: Array | None = None
) -> tuple[Float[Array, " N"], Float[Array, " N"]]:
    """Each asset's residual variance without an intercept, and its share of the second moment."""
    total = panel.sum_squares(period_weights)
    explained = panel.regress_on(factors.T, period_weights).explained
    share = jnp.maximum(1 - divide_or_zero(explained, total), variance_floor(total))
    return panel.variance(share * total, factors.shape[1]) * panel.unit_weights, share


def apc(
    returns: Float[Any, "T N"],
    k: int,
    *,
    min_periods: int | None = None,
    min_assets: int | None = None,
    balanced: bool = False,
    period_weights: Float[Any, " T"] | None = None,
    asset_weights: Float[Any, " N"] | None = None,
) -> FactorModel:
    """Asymptotic principal components (Connor and Korajczyk 1986; with gaps, 1987).

    The factors are the k leading eigenvectors of `returns @ returns.T / N`, with no demeaning.
    With gaps, each entry is the mean over the assets that both periods have, or zero if none.
    The factors are orthonormal, and each one's loadings sum to a positive number.

    Args:
        returns: Periods by assets, NaN for gaps: a DataFrame, a NumPy array or a JAX array.
        k: The number of factors. For host input, "auto" takes it from `count_factors`.
        min_periods: Assets with fewer observations are left out. At least, and by default, k + 2.
        min_assets: Periods with fewer assets are left out. At least k + 1, and by default a
            tenth of the median count.
        balanced: Promise that a JAX array has no gaps, which is faster. Other input is inspected.
        period_weights: How much each period counts. Only their ratios matter, and a weight of
            zero leaves the period out. Means, betas and orthonormality are then weighted.
        asset_weights: The same for how much each asset shapes the factors.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> jf.apc(np.random.default_rng(0).normal(size=(60, 500)), 3)
        FactorModel('apc', periods=60, assets=500, k=3, status=OK)
    """
    panel = screen(returns, k, min_periods, min_assets, balanced, period_weights, asset_weights)
    return apc_from(panel, k, moments_of(panel))


def apc_x(
    returns: Float[Any, "T N"],
    k: int,
    *,
    min_periods: int | None = None,
    min_assets: int | None = None,
    balanced: bool = False,
    period_weights: Float[Any, " T"] | None = None,
    asset_weights: Float[Any, " N"] | None = None,
) -> FactorModel:
    """APC for assets of unequal residual variance (Connor and Korajczyk 1988).

    Runs `apc`, divides each asset by its residual deviation, and runs `apc` once more. An asset's
    squared residuals are divided by its own count less k. The arguments are those of `apc`.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> jf.apc_x(np.random.default_rng(0).normal(size=(60, 500)), 3).factors.shape
        (60, 3)
    """
    panel = screen(returns, k, min_periods, min_assets, balanced, period_weights, asset_weights)
    return apc_x_from(panel, k, moments_of(panel))
