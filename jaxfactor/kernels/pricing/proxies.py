"""Sparse stand-ins for latent factors (Lettau and Pelger 2020, section 2.2.6)."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jaxtyping import Float

from jaxfactor.kernels.estimators.time_series import time_series_model
from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.prediction import fitted
from jaxfactor.kernels.numerics.dense import nan_to_zero


def proxy_factors(
    model: FactorModel, returns: Float[Any, "T N"], largest: int, equal_first: bool
) -> FactorModel:
    """The model whose factors keep only the largest weights of a model's portfolios."""
    weights, held = nan_to_zero(model.factor_weights), ~jnp.isnan(model.alpha)
    ranks = jnp.argsort(jnp.argsort(-jnp.abs(weights), axis=0), axis=0)
    weights = jnp.where(ranks < largest, weights, 0)
    if equal_first and weights.shape[1]:
        share = held.astype(weights.dtype)
        weights = weights.at[:, 0].set(share / jnp.sqrt(jnp.sum(share)))
    filled = nan_to_zero(jnp.where(jnp.isnan(returns), fitted(model), returns))
    factors = jnp.matmul(filled, weights, precision="highest")
    factors = jnp.where(model.periods_used[:, None], factors, jnp.nan)
    proxy = time_series_model(jnp.where(held[None, :], returns, jnp.nan), factors)
    return replace(proxy, method="proxy", factor_weights=jnp.where(held[:, None], weights, jnp.nan))
