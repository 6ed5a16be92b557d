"""The two processes of Onatski (2008, section 5)."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfactor.kernels.numerics.dense import matmul
from jaxfactor.simulate import draws
from jaxfactor.simulate.simulated import Simulated, require_between, require_size

_NEIGHBOURS = 8
_BAND, _LARGEST_CORRELATION, _PERSISTENCE = 5, 0.1, 0.5


def approximate_noise(
    key: Array, assets: int, periods: int, rho: Any, beta: Any
) -> Float[Array, "T N"]:
    """Equation 14's e, started at zero, over its stationary deviation."""
    shocks = draws.normal(key, (periods, assets + 2 * _NEIGHBOURS), jnp.float32)
    shifted = [shocks[:, j : j + assets] for j in range(2 * _NEIGHBOURS + 1)]
    beta = jnp.asarray(beta).astype(float)
    central = shifted.pop(_NEIGHBOURS).astype(float)
    mixed = central + beta * sum(shifted[1:], shifted[0]).astype(float)
    scale = jnp.sqrt((1 - rho**2) / (1 + 2 * _NEIGHBOURS * beta**2))
    return draws.recursion(mixed, rho) * scale


def factors_and_loadings(key: Array, assets: int, periods: int, k: int) -> tuple[Array, Array]:
    """Standard normal. A larger k starts with the same ones."""
    keys = jax.random.split(key)
    return draws.normal(keys[0], (k, periods)).T, draws.normal(keys[1], (k, assets)).T


def onatski(
    key: Array,
    assets: int,
    periods: int,
    k: int,
    *,
    rho: float = 0.0,
    beta: float = 0.0,
    noise_ratio: float = 1.0,
) -> Simulated:
    """Onatski's equation 14: normal factors and loadings, with noise correlated both ways.

    Args:
        key: A JAX random key.
        assets: The number of series.
        periods: The number of periods.
        k: The number of factors.
        rho: The noise's autoregression.
        beta: The weight of each of the 16 nearest series' shocks.
        noise_ratio: The noise's variance over that of the common part, which is k (or 1 if k is 0).

    Returns:
        A `Simulated`: the `returns`, and the true `factors`, `loadings`, `asset_deviation` and
        `period_multiplier`.

    Source:
        Onatski (2008), equation 14.

    Example:
        >>> import jax, jaxfactor as jf
        >>> jf.simulate.onatski(jax.random.key(0), 40, 100, 3).returns.shape
        (100, 40)
    """
    for name, size, least in (("assets", assets, 1), ("periods", periods, 1), ("k", k, 0)):
        require_size(name, size, least)
    require_between("rho", rho, -1, 1)
    require_between("beta", beta, -math.inf, math.inf)
    require_between("noise_ratio", noise_ratio, 0, math.inf)
    keys = jax.random.split(key)
    factors, loadings = factors_and_loadings(keys[0], assets, periods, k)
    deviation = jnp.sqrt(noise_ratio * max(k, 1)) * jnp.ones(assets)
    noise = deviation[None, :] * approximate_noise(keys[1], assets, periods, rho, beta)
    return Simulated(
        matmul(factors, loadings.T) + noise, factors, loadings, deviation, jnp.ones(periods)
    )


def kapetanios(
    key: Array, assets: int, periods: int, dynamic_factors: int, *, theta: float = 1.0
) -> Simulated:
    """Onatski's equation 15, Kapetanios's experiment B: factors and their lags, in banded noise.

    Args:
        key: A JAX random key.
        assets: The number of series.
        periods: The number of periods.
        dynamic_factors: Half the number of static factors.
        theta: Half the variance of the noise's innovations.

    Returns:
        A `Simulated`: the `returns`, and the true `factors`, `loadings`, `asset_deviation` and
        `period_multiplier`.

    Source:
        Onatski (2008), equation 15.

    Example:
        >>> import jaxfactor as jf, jax
        >>> jf.simulate.kapetanios(jax.random.key(0), 40, 100, 2).factors.shape
        (100, 4)
    """
    require_size("assets", assets)
    require_size("periods", periods)
    require_size("dynamic_factors", dynamic_factors, 0)
    require_between("theta", theta, 0, math.inf)
    keys = jax.random.split(key, 4)
    shocks = draws.normal(keys[0], (periods + 1, dynamic_factors))
    factors = jnp.concatenate([shocks[1:], shocks[:-1]], axis=1)
    loadings = draws.normal(keys[1], (assets, 2 * dynamic_factors))
    entries = _LARGEST_CORRELATION * (
        2 * draws.uniform(keys[2], (assets, assets)).astype(float) - 1
    )
    band = jnp.tril(jnp.triu(entries, 1), _BAND)
    root = jnp.linalg.cholesky(jnp.eye(assets) + band + band.T)
    serial = draws.recursion(draws.normal(keys[3], (periods, assets)), _PERSISTENCE)
    noise = jnp.sqrt(2 * theta) * matmul(serial, root.T)
    deviation = jnp.sqrt(2 * theta / (1 - _PERSISTENCE**2)) * jnp.ones(assets)
    return Simulated(
        matmul(factors, loadings.T) + noise, factors, loadings, deviation, jnp.ones(periods)
    )
