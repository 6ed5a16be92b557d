"""Principal components, and the risk-premium PCA of Lettau and Pelger (2020)."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfactor.kernels.estimators.assemble import assemble, factor_moments, least_squares_betas
from jaxfactor.kernels.estimators.completion import fit_low_rank
from jaxfactor.kernels.estimators.record import Estimator
from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.options import (
    Real,
)
from jaxfactor.kernels.model.panel import Panel
from jaxfactor.kernels.model.status import Status
from jaxfactor.kernels.numerics.dense import divide_or_zero, epsilon, matmul, sqrt_or_zero
from jaxfactor.kernels.numerics.eigen import along_axis, leading_eigenpairs
from jaxfactor.kernels.numerics.fixed_point import Solution
from jaxfactor.kernels.numerics.operators import ScaledGram
from jaxfactor.kernels.numerics.rank_one import updated_directions

# Enough to keep the fills of short histories bounded, and too little to move the others.
_FILL_RIDGE = 0.02


class Scaled(NamedTuple):
    """A panel, its `complete` form with any gaps filled, and each asset's scale and mean."""

    panel: Panel
    complete: Panel
    scale: Float[Array, " N"]
    means: Float[Array, " N"]
    filling: Solution | None
    standardized: bool

    def with_means_times(self, emphasis: Array | float) -> ScaledGram:
        """Equation 11: the matrix of equation 5 is the second moment of such returns.

        It is given on the panel's smaller side.
        """
        periods, assets = self.complete.values.shape
        ones, offsets = jnp.ones(periods, self.scale.dtype), self.means * (emphasis - 1)
        return self.complete.gram(ones, self.scale, int(periods >= assets), offsets)

    def factors(self, directions: Float[Array, "N K"]) -> Float[Array, "T K"]:
        """The returns of some portfolios of the scaled assets."""
        return self.complete.combined(directions.T * self.scale[None, :]).T


def scale_and_fill(panel: Panel, k: int, standardize: bool, **limits: Any) -> Scaled:
    """Fill each gap from its asset's mean and k components, within `tol` and `max_iter`."""
    means, scale = panel.means(), sqrt_or_zero(panel.importance)
    if standardize:
        scale *= divide_or_zero(1, sqrt_or_zero(panel.variance(panel.squares_about(means), 1)))
    if panel.mask is None or k == 0:
        return Scaled(panel, panel, scale, means, None, standardize)
    centred = panel._replace(values=panel.less(means) * scale[None, :], asset_weights=None)
    ridge = jnp.asarray(_FILL_RIDGE, scale.dtype)
    solution = fit_low_rank(centred, k, intercept=True, ridge=ridge, **limits)
    fills = divide_or_zero((1 - ridge) * solution.fit.values(), scale[None, :])
    filled = jnp.where(panel.mask > 0, panel.values, fills + jnp.outer(panel.constant, means))
    means = divide_or_zero(matmul(panel.constant, filled), jnp.sum(panel.constant**2))
    return Scaled(panel, panel._replace(values=filled), scale, means, solution, standardize)


def _is_valid(gamma: Array) -> Array:
    return (gamma >= -1) & jnp.isfinite(gamma)


def emphasis_of(gamma: Array | None) -> Any:
    """What multiplies the means. The epsilon keeps the derivative in gamma finite at -1."""
    if gamma is None:
        return 0.0
    return jnp.sqrt(jnp.where(_is_valid(gamma), gamma + 1, 1) + epsilon(gamma))


def portfolio_model(
    scaled: Scaled, directions: Float[Array, "N K"], gamma: Array | None
) -> FactorModel:
    """The model whose factors are the returns of some eigenvectors: `pca` if there is no gamma."""
    panel, factors = scaled.panel, scaled.factors(directions)
    betas = least_squares_betas(panel, factors, scaled.means if panel.mask is None else None)
    mean, _, covariance = factor_moments(panel, factors)
    # The mean of demeaned returns is round-off, and must not decide a sign.
    has_mean = mean**2 > (64 * epsilon(mean)) ** 2 * jnp.trace(covariance)
    # Without gaps, a factor with no mean is an eigenvector of the covariance, and has its loadings.
    own = divide_or_zero(directions.T, scaled.scale[None, :])
    loadings = own if panel.mask is None else betas.loadings
    return assemble(
        "pca" if gamma is None else "rp_pca",
        panel,
        factors,
        betas._replace(weights=directions.T * scaled.scale[None, :]),
        scaled.filling,
        orientation=jnp.where(has_mean, mean, jnp.sum(loadings, axis=1)),
        problems=None if gamma is None else {Status.INVALID_OPTION: ~_is_valid(gamma)},
        standardized=scaled.standardized,
    )


def components(scaled: Scaled, k: int, gamma: Array | None) -> FactorModel:
    """The model for one gamma."""
    source = scaled.with_means_times(emphasis_of(gamma))
    matrix = scaled.complete.written(source, is_rescaled=scaled.standardized)
    values, vectors, _ = leading_eigenpairs(matrix, k)
    return portfolio_model(scaled, along_axis(source, values, vectors.T, 1).T, gamma)


def for_each_gamma(
    panel: Panel, k: int, gammas: Float[Array, " G"], standardize: bool, **limits: Any
) -> FactorModel:
    """A batch of models, one for each gamma, from a single decomposition."""
    scaled = scale_and_fill(panel, k, standardize, **limits)
    weights = emphasis_of(gammas) ** 2 * jnp.sum(scaled.panel.constant**2)
    centred = scaled.complete.values - jnp.outer(panel.constant, scaled.means)
    rows, means = centred * scaled.scale[None, :], scaled.means * scaled.scale
    directions = updated_directions(rows, means, weights, k)
    return jax.vmap(partial(portfolio_model, scaled))(directions, gammas)


def fit_pca(
    panel: Panel, k: int, standardize: bool, tol: Real | None, max_iter: int
) -> FactorModel:
    """Principal components of the covariance or correlation matrix."""
    scaled = scale_and_fill(panel, k, standardize, tol=tol, max_iter=max_iter)
    return components(scaled, k, None)


def fit_rp_pca(
    panel: Panel, k: int, gamma: Real, standardize: bool, tol: Real | None, max_iter: int
) -> FactorModel:
    """Risk-premium PCA (Lettau and Pelger 2020): components that also fit mean returns."""
    scaled = scale_and_fill(panel, k, standardize, tol=tol, max_iter=max_iter)
    return components(scaled, k, jnp.asarray(gamma, panel.values.dtype))


PCA = Estimator(fit_pca, is_components=True, nests=True, ignores_absent=True, fills_gaps=True)
RP_PCA = Estimator(
    fit_rp_pca,
    fills_gaps=True,
    is_components=True,
    for_each_gamma=for_each_gamma,
    nests=True,
    ignores_absent=True,
)
