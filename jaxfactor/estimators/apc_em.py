"""APC with gaps filled by the model itself (Stock and Watson 1998, 2002)."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Float

from jaxfactor.estimators.apc import apc_factors, moments_of
from jaxfactor.estimators.assemble import assemble, period_side_betas
from jaxfactor.estimators.completion import fit_low_rank
from jaxfactor.model.factor_model import FactorModel
from jaxfactor.model.screening import screen
from jaxfactor.model.status import Status
from jaxfactor.numerics.dense import matmul, sqrt_or_zero
from jaxfactor.numerics.eigen import leading_eigenpairs

# A fill this many times the largest observed return means that the fit has run away.
_RUNAWAY = 5


def apc_em(
    returns: Float[Any, "T N"],
    k: int,
    *,
    ridge: float = 0.0,
    tol: float | None = None,
    max_iter: int = 1000,
    min_periods: int | None = None,
    min_assets: int | None = None,
    balanced: bool = False,
    period_weights: Float[Any, " T"] | None = None,
    asset_weights: Float[Any, " N"] | None = None,
) -> FactorModel:
    """Least squares on the observed cells: the limit of Stock and Watson's EM filling.

    The result's `filled` is the panel with fitted values in its gaps, and the factors are `apc`
    of that panel. Without gaps this is `apc`. Short histories can make the fills run away, which
    is reported as `Status.DIVERGED`: raise `min_periods`, or set a `ridge`.

    Args:
        returns: Periods by assets, NaN for gaps.
        k: The number of factors. For host input, "auto" takes it from `count_factors`.
        ridge: From 0 to 1. Each step shrinks the fills by this share, which keeps them bounded.
        tol: Stop when a step moves no factor by more than this. By default, near round-off.
        max_iter: The most steps to take.
        min_periods: As in `apc`.
        min_assets: As in `apc`.
        balanced: As in `apc`.
        period_weights: As in `apc`.
        asset_weights: As in `apc`.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.outer(np.arange(1.0, 7.0), np.arange(1.0, 9.0))
        >>> returns[2, 3] = np.nan
        >>> round(float(jf.apc_em(returns, 1).filled[2, 3]), 6)
        12.0
    """
    panel = screen(returns, k, min_periods, min_assets, balanced, period_weights, asset_weights)
    shrinkage = jnp.asarray(ridge, panel.values.dtype)
    problems = {Status.INVALID_OPTION: ~((shrinkage >= 0) & (shrinkage <= 1))}
    solution, filled = None, panel.values
    if panel.mask is None:
        factors = apc_factors(panel, k, moments_of(panel))
    elif k == 0:
        factors = filled[:, :0]
    else:
        solution = fit_low_rank(
            panel, k, intercept=False, ridge=shrinkage, tol=tol, max_iter=max_iter
        )
        loadings = solution.fit.coefficients * sqrt_or_zero(panel.importance)[None, :]
        principal_axes = leading_eigenpairs(matmul(loadings, loadings.T), k).vectors
        factors = matmul(solution.fit.design.T, principal_axes)
        filled = jnp.where(panel.mask > 0, filled, (1 - shrinkage) * solution.fit.values())
        largest = jnp.max(jnp.abs(panel.values))
        problems[Status.DIVERGED] = jnp.max(jnp.abs(filled)) > _RUNAWAY * largest
    betas = period_side_betas(panel, factors, panel.importance)
    return assemble(
        "apc_em",
        panel,
        factors,
        betas,
        solution,
        problems=problems,
        filled=panel.unweighted(filled),
    )
