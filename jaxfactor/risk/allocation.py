"""Fully invested mean-variance portfolios, in memory linear in the assets."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfactor.model.factor_model import FactorModel
from jaxfactor.model.prediction import explained_mean
from jaxfactor.numerics.dense import divide_or_zero, nan_to_zero
from jaxfactor.risk.covariance import FactorCovariance, covariance, solve


def _fully_invested(model: FactorModel | FactorCovariance, targets: Array) -> Array:
    risk = covariance(model) if isinstance(model, FactorModel) else model
    raw = nan_to_zero(solve(risk, targets))
    return jnp.where(jnp.abs(jnp.sum(raw)) > 0, divide_or_zero(raw, jnp.abs(jnp.sum(raw))), jnp.nan)


def minimum_variance_weights(model: FactorModel | FactorCovariance) -> Float[Any, " N"]:
    """The weights that sum to one and have the least variance under a model or its `covariance`."""
    return _fully_invested(model, jnp.ones_like(model.residual_variance))


def tangency_weights(
    model: FactorModel | FactorCovariance, expected_returns: Float[Any, " N"] | None = None
) -> Float[Any, " N"]:
    """The weights that sum to one and have the largest Sharpe ratio."""
    if expected_returns is None:
        if not isinstance(model, FactorModel):
            raise ValueError("A covariance has no means, so give the expected_returns too.")
        expected_returns = model.alpha + explained_mean(model)
    return _fully_invested(model, expected_returns)
