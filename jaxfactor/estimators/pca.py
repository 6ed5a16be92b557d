"""Principal components, and the risk-premium PCA of Lettau and Pelger (2020)."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfactor.estimators.assemble import assemble, factor_moments, least_squares_betas
from jaxfactor.model.factor_model import FactorModel
from jaxfactor.model.status import Status
from jaxfactor.numerics.completion import fit_low_rank
from jaxfactor.numerics.dense import divide_or_zero, epsilon, matmul, sqrt_or_zero
from jaxfactor.numerics.eigen import leading_row_eigenpairs
from jaxfactor.numerics.fixed_point import Solution
from jaxfactor.numerics.panel import Panel, screen

# Enough to keep the fills of short histories bounded, and too little to move the others.
_FILL_RIDGE = 0.02


def _complete(
    panel: Panel, k: int, scale: Array, tol: float | None, max_iter: int
) -> tuple[Float[Array, "T N"], Solution | None]:
    """The scaled returns, with each gap filled from its asset's mean and k components."""
    if panel.mask is None or k == 0:
        return panel.values * scale[None, :], None
    centred, means = panel.centred()
    centred = centred._replace(values=centred.values * scale[None, :])
    ridge = jnp.asarray(_FILL_RIDGE, scale.dtype)
    solution = fit_low_rank(centred, k, intercept=True, ridge=ridge, tol=tol, max_iter=max_iter)
    fills = (1 - ridge) * solution.fit.values()
    filled = jnp.where(panel.mask > 0, centred.values, fills) + (means * scale)[None, :]
    return jnp.where(panel.periods[:, None], filled, 0), solution


def _principal_components(
    method: str,
    panel: Panel,
    k: int,
    gamma: Array | None,
    standardize: bool,
    tol: float | None,
    max_iter: int,
) -> FactorModel:
    scale = panel.unit_weights
    if standardize:
        scale = scale * sqrt_or_zero(
            divide_or_zero(panel.counts - 1, panel.centred()[0].sum_squares())
        )
    scaled, solution = _complete(panel, k, scale, tol, max_iter)

    # Equation 11: the matrix of equation 5 is the second moment of returns with rescaled means.
    # The epsilon keeps the derivative in gamma finite at -1.
    kept = panel.periods.astype(scale.dtype)
    means = divide_or_zero(matmul(kept, scaled), jnp.sum(kept))
    tilted = scaled - jnp.outer(kept, means)
    problems = {}
    if gamma is not None:
        valid = (gamma >= -1) & jnp.isfinite(gamma)
        emphasis = jnp.sqrt(jnp.where(valid, gamma + 1, 1) + epsilon(scale))
        tilted = tilted + jnp.outer(kept, emphasis * means)
        problems[Status.INVALID_OPTION] = ~valid
    directions = leading_row_eigenpairs(tilted.T, jnp.ones_like(kept), k).vectors

    factors = matmul(scaled, directions)
    betas = least_squares_betas(panel, factors)._replace(weights=directions.T * scale[None, :])
    mean, _, covariance = factor_moments(panel, factors)
    # The mean of demeaned returns is round-off, and must not decide a sign.
    has_mean = mean**2 > (64 * epsilon(mean)) ** 2 * jnp.trace(covariance)
    orientation = jnp.where(has_mean, mean, jnp.sum(betas.loadings, axis=1))
    return assemble(
        method, panel, factors, betas, solution, orientation=orientation, problems=problems
    )


def pca(
    returns: Float[Any, "T N"],
    k: int,
    *,
    standardize: bool = False,
    tol: float | None = None,
    max_iter: int = 1000,
    min_periods: int | None = None,
    min_assets: int | None = None,
    balanced: bool = False,
) -> FactorModel:
    """Principal components of the covariance or correlation matrix.

    `factor_weights` are the k leading eigenvectors, and the factors are the returns of those
    portfolios, signed to have positive means. Gaps are first filled by least squares from each
    asset's mean and k components. Betas use the observed returns alone.

    Args:
        returns: Periods by assets, NaN for gaps: a DataFrame, a NumPy array or a JAX array.
        k: The number of factors.
        standardize: Use correlations. `factor_weights` still apply to the returns as given, so
            they are orthonormal once multiplied by each asset's standard deviation.
        tol: The tolerance of the filling, as in `apc_em`. Unused without gaps.
        max_iter: The most steps of the filling.
        min_periods: As in `apc`.
        min_assets: As in `apc`.
        balanced: As in `apc`.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> weights = jf.pca(np.random.default_rng(0).normal(size=(120, 15)), 2).factor_weights
        >>> np.allclose(weights.T @ weights, np.eye(2))
        True
    """
    panel = screen(returns, k, min_periods, min_assets, balanced)
    return _principal_components("pca", panel, k, None, standardize, tol, max_iter)


def rp_pca(
    returns: Float[Any, "T N"],
    k: int,
    *,
    gamma: float = 10.0,
    standardize: bool = False,
    tol: float | None = None,
    max_iter: int = 1000,
    min_periods: int | None = None,
    min_assets: int | None = None,
    balanced: bool = False,
) -> FactorModel:
    """Risk-premium PCA (Lettau and Pelger 2020): components that also fit mean returns.

    `factor_weights` are the k leading eigenvectors of `X.T @ X / T + gamma * outer(m, m)`, where
    X is the panel of excess returns and m its mean. `gamma` is at least -1, which gives `pca`.
    The other arguments, the signs and the treatment of gaps are those of `pca`.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(0.1, 1, size=(120, 15))
        >>> np.allclose(jf.rp_pca(returns, 2, gamma=-1).factors, jf.pca(returns, 2).factors)
        True
    """
    panel = screen(returns, k, min_periods, min_assets, balanced)
    weight = jnp.asarray(gamma, panel.values.dtype)
    return _principal_components("rp_pca", panel, k, weight, standardize, tol, max_iter)
