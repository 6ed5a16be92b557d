"""What a fitted model says about returns: fitted values, new factors and their portfolios."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Float

from jaxfactor.kernels.model import rotation
from jaxfactor.kernels.model.bases import mix
from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.status import Status
from jaxfactor.kernels.numerics.cpu.products import contract
from jaxfactor.kernels.numerics.dense import divide_or_zero, epsilon, matmul, nan_to_zero
from jaxfactor.kernels.numerics.qr import solve


def has_result(model: FactorModel) -> Any:
    """Whether the fit holds numbers."""
    return model.status < int(Status.TOO_LITTLE_DATA)


def _fit_of(model: FactorModel, factors: Any) -> Any:
    fit = nan_to_zero(model.alpha)[None, :] + matmul(
        nan_to_zero(factors), nan_to_zero(model.loadings).T
    )
    exposed = (nan_to_zero(model.loadings) != 0).astype(fit.dtype)
    unknown = matmul(jnp.isnan(factors).astype(fit.dtype), exposed.T) > 0
    unknown |= jnp.all(jnp.isnan(factors), axis=1, keepdims=True) & (factors.shape[1] > 0)
    unknown |= (jnp.isnan(model.alpha) | jnp.any(jnp.isnan(model.loadings), axis=1))[None, :]
    return jnp.where(unknown, jnp.nan, fit)


def explained_mean(model: FactorModel) -> Float[Any, " N"]:
    """`loadings @ factor_mean`: an asset's expected return is this plus its `alpha`."""
    explained = matmul(nan_to_zero(model.loadings), model.factor_mean)
    return jnp.where(jnp.isnan(model.alpha), jnp.nan, explained)


def alpha_by_period(model: FactorModel) -> Any:
    """The intercepts, with a row for each period if they change."""
    return model.alpha[None, :] if model.alpha_history is None else model.alpha_history


def fitted(model: FactorModel) -> Float[Any, "T N"]:
    """`alpha + factors @ loadings.T` in every cell of the sample, gaps included."""
    if model.exposures is None:
        return _fit_of(model, model.factors)
    unknown = jnp.isnan(model.factors)[:, None, :] & (model.exposures != 0)
    parts = nan_to_zero(model.factors)[:, None, :] * nan_to_zero(model.exposures)
    unknown = jnp.any(unknown | jnp.isnan(model.exposures), axis=2)
    return jnp.where(unknown, jnp.nan, alpha_by_period(model) + jnp.sum(parts, axis=2))


def residuals(model: FactorModel, returns: Float[Any, "T N"]) -> Float[Any, "T N"]:
    """`returns` less the fitted values, over the periods and assets of the fit."""
    return returns - fitted(model)


def predict(model: FactorModel, factors: Float[Any, "new K"]) -> Float[Any, "new N"]:
    """The returns that the model gives for some factor returns."""
    return _fit_of(model, factors)


def transform_complete(model: FactorModel, returns: Float[Any, "new N"]) -> Float[Any, "new K"]:
    """The factors of new periods, with no gap filled. One that lacks a held asset is NaN."""
    weights = nan_to_zero(model.factor_weights)
    lacking = jnp.isnan(returns) & jnp.any(weights != 0, axis=1)[None, :]
    is_known = ~jnp.any(lacking, axis=1, keepdims=True) & has_result(model)
    return jnp.where(is_known, matmul(nan_to_zero(returns), weights), jnp.nan)


def transform(model: FactorModel, returns: Float[Any, "new N"]) -> Float[Any, "new K"]:
    """The factors of new periods: `returns @ factor_weights`, with any gaps filled by the model."""
    assets, k = model.loadings.shape
    weights, loadings, alpha = map(nan_to_zero, (model.factor_weights, model.loadings, model.alpha))
    held = jnp.any(weights != 0, axis=1)[None, :]
    mask = (~jnp.isnan(returns) & held).astype(weights.dtype)
    surprise = matmul(mask * (nan_to_zero(returns) - alpha[None, :]), weights)

    products = weights.T[:, None, :] * loadings.T[None, :, :]
    exposure = contract(products.reshape(k * k, assets), mask, 1).T.reshape(len(mask), k, k)
    is_unused = jnp.all(weights == 0, axis=0)
    enough = jnp.sum(mask > 0, axis=1) > jnp.sum(~is_unused) if k else jnp.ones(len(mask), bool)
    unused = jnp.diag(is_unused.astype(weights.dtype))[None]
    system = jnp.where(enough[:, None, None], exposure + unused, jnp.eye(k, dtype=mask.dtype))
    if model.method == "cross_section":  # A constraint on the factors makes it singular.
        common = matmul(jnp.linalg.pinv(system, epsilon(mask) ** 0.6), surprise[:, :, None])[
            :, :, 0
        ]
    else:
        common = jax.vmap(solve)(system, surprise[:, :, None])[:, :, 0]
    factors = matmul(alpha, weights)[None, :] + matmul(common, matmul(loadings.T, weights))
    return jnp.where(enough[:, None] & has_result(model), factors, jnp.nan)


def variance_explained(model: FactorModel) -> Float[Any, " K"]:
    """Each factor's share of the panel's variance, beyond that of the factors before it."""
    parts = (
        matmul(nan_to_zero(model.loadings), rotation.semidefinite_root(model.factor_covariance))
        ** 2
    )
    variance = nan_to_zero(model.total_variance)
    if model.standardized:
        variance = (variance > 0).astype(variance.dtype)
    weight = variance * (model.observations - 1).astype(parts.dtype)
    explained = divide_or_zero(weight * nan_to_zero(model.r_squared), jnp.sum(parts, axis=1))
    return matmul(explained, parts) / jnp.sum(weight)


def mimicking_weights(model: FactorModel, sum_to_one: bool) -> Float[Any, "N K"]:
    """Portfolios with a beta of one on their own factor and zero on the others."""
    weights = model.factor_weights  # Those of a cross-section are such portfolios already.
    if model.method != "cross_section":
        weights = mix(
            weights, rotation.inverse(matmul(nan_to_zero(model.loadings).T, nan_to_zero(weights)))
        )
    if not sum_to_one:
        return weights
    return mix(weights, rotation.inverse(jnp.diag(jnp.sum(nan_to_zero(weights), axis=0))))
