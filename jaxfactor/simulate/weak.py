"""Lettau and Pelger's (2020, appendix B) market factor and weak long-short factor."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfactor.kernels.numerics.dense import matmul
from jaxfactor.simulate import draws
from jaxfactor.simulate.simulated import Simulated, require_between, require_size

MARKET_MEAN, MARKET_DEVIATION = 0.5, 4.5


def _root(correlation: Any, assets: int) -> Array:
    if np.shape(correlation) != (assets, assets):
        raise ValueError(f"correlation must be {assets} x {assets}, not {np.shape(correlation)}.")
    if isinstance(correlation, jax.core.Tracer):
        return jnp.linalg.cholesky(correlation)
    try:
        return jnp.asarray(np.linalg.cholesky(np.asarray_chkfinite(correlation, float)))
    except np.linalg.LinAlgError:
        raise ValueError("correlation must be positive definite.") from None


def weak_factors(
    key: Array,
    assets: int = 74,
    periods: int = 650,
    *,
    variance: float = 0.1,
    sharpe: float = 0.3,
    noise_variance: float = 4.0,
    correlation: Any = None,
) -> Simulated:
    """Monthly percent returns with a beta of one on the market, and normal betas on a weak factor.

    Args:
        key: A JAX random key.
        assets: The number of assets.
        periods: The number of periods.
        variance: The variance of the weak factor.
        sharpe: The weak factor's Sharpe ratio.
        noise_variance: The variance of each residual.
        correlation: The residuals' correlation matrix. By default they are independent.

    Returns:
        A `Simulated`: the `returns`, and the true `factors`, `loadings`, `asset_deviation` and
        `period_multiplier`.

    Source:
        Lettau and Pelger (2020).

    Example:
        >>> import jax, jaxfactor as jf
        >>> jf.simulate.weak_factors(jax.random.key(0), sharpe=0.6).factors.shape
        (650, 2)
    """
    require_size("assets", assets)
    require_size("periods", periods)
    require_between("variance", variance, 0, math.inf)
    require_between("noise_variance", noise_variance, 0, math.inf)
    require_between("sharpe", sharpe, -math.inf, math.inf)
    keys = jax.random.split(key, 3)
    market, weak = draws.normal(keys[0], (periods, 2)).T
    factors = jnp.stack(
        [MARKET_MEAN + MARKET_DEVIATION * market, jnp.sqrt(variance) * (sharpe + weak)], axis=1
    )
    loadings = jnp.stack([jnp.ones(assets), draws.normal(keys[1], (assets,))], axis=1)
    shocks = draws.normal(keys[2], (periods, assets))
    if correlation is not None:
        shocks = matmul(shocks, _root(correlation, assets).T)
    deviation = jnp.sqrt(noise_variance) * jnp.ones(assets)
    returns = matmul(factors, loadings.T) + deviation[None, :] * shocks
    return Simulated(returns, factors, loadings, deviation, jnp.ones(periods))
