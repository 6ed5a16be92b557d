"""Sparse stand-ins for latent factors (Lettau and Pelger 2020, section 2.2.6)."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jaxtyping import Float

from jaxfactor.estimators.time_series import time_series_model
from jaxfactor.model.factor_model import FactorModel, known


def proxy_factors(
    model: FactorModel, returns: Float[Any, "T N"], largest: int = 10, *, equal_first: bool = True
) -> FactorModel:
    """The model whose factors keep only the largest weights of a model's portfolios.

    Args:
        model: A fitted model.
        returns: The returns that it was fitted to. A gap takes the model's fitted value.
        largest: How many weights to keep in each factor, by absolute size.
        equal_first: Make the first factor the equal-weighted portfolio, as the paper does.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(120, 15))
        >>> (jf.proxy_factors(jf.pca(returns, 2), returns, 4).factor_weights != 0).sum(axis=0)
        array([15,  4])
    """
    weights, held = known(model.factor_weights), ~jnp.isnan(model.alpha)
    ranks = jnp.argsort(jnp.argsort(-jnp.abs(weights), axis=0), axis=0)
    weights = jnp.where(ranks < largest, weights, 0)
    if equal_first and weights.shape[1]:
        share = held.astype(weights.dtype)
        weights = weights.at[:, 0].set(share / jnp.sqrt(jnp.sum(share)))
    filled = known(jnp.where(jnp.isnan(returns), FactorModel.fitted(model), returns))
    factors = jnp.matmul(filled, weights, precision="highest")
    factors = jnp.where(model.periods_used[:, None], factors, jnp.nan)
    proxy = time_series_model(jnp.where(held[None, :], returns, jnp.nan), factors)
    return replace(proxy, method="proxy", factor_weights=jnp.where(held[:, None], weights, jnp.nan))
