"""Jones's (2001, section 3.1) bootstrap from a fitted model."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.numerics.dense import matmul
from jaxfactor.simulate import draws
from jaxfactor.simulate.simulated import Simulated, require_size


def _array(field: Any) -> Array:
    return field if isinstance(field, jax.Array) else jnp.asarray(np.asarray(field))


def _resample(key: Array, kept: Array, size: int, block: int) -> Array:
    """Positions drawn with replacement from those kept, in whole blocks that do not overlap."""
    blocks = draws.integers(key, (-(-size // block), 1), jnp.maximum(jnp.sum(kept) // block, 1))
    ranks = (blocks * block + jnp.arange(block, dtype=blocks.dtype)[None, :]).ravel()[:size]
    return jnp.argsort(~kept, stable=True)[ranks]


def jones_bootstrap(
    key: Array,
    model: FactorModel,
    *,
    heteroskedastic: bool | None = None,
    block: int = 1,
    assets: int | None = None,
    periods: int | None = None,
) -> Simulated:
    """A balanced panel with no alphas, from a model's periods and assets drawn with replacement.

    Args:
        key: A JAX random key.
        model: A fit: `apc` for Jones's first scenario, and `hfa` for his second.
        heteroskedastic: Scale the normal residuals by each period's `period_variance`.
            By default, if the model has one.
        block: Draw runs of this many periods. His block bootstrap takes calendar years: 12.
        assets: The number of assets to draw. By default, as many as the model has.
        periods: The number of periods to draw. By default, as many as the model has.

    Returns:
        A `Simulated`: the `returns`, and the true `factors`, `loadings`, `asset_deviation` and
        `period_multiplier`.

    Source:
        Jones (2001).

    Example:
        >>> import jax, jaxfactor as jf, numpy as np
        >>> model = jf.apc(np.random.default_rng(0).normal(size=(60, 500)), 3)
        >>> draw = jax.jit(lambda key: jf.simulate.jones_bootstrap(key, model, block=12))
        >>> draw(jax.random.key(0)).returns.shape
        (60, 500)
    """
    if heteroskedastic and model.period_variance is None:
        raise ValueError(f"A {model.method} model has no period_variance. Fit hfa instead.")
    factors, loadings = _array(model.factors), _array(model.loadings)
    assets = len(loadings) if assets is None else assets
    periods = len(factors) if periods is None else periods
    for name, size in (("assets", assets), ("periods", periods), ("block", block)):
        require_size(name, size)
    used = model.periods_used
    if block > (len(used) if isinstance(used, jax.core.Tracer) else np.asarray(used).sum()):
        raise ValueError(f"block is {block}, which is more than the model's periods.")

    keys = jax.random.split(key, 3)
    variance = _array(model.residual_variance)
    dates = _resample(keys[0], _array(used), periods, block)
    chosen = _resample(keys[1], ~jnp.isnan(variance), assets, 1)
    multiplier = jnp.ones(periods, factors.dtype)
    if model.period_variance is not None and heteroskedastic is not False:
        drawn = _array(model.period_variance)[dates]
        multiplier = jnp.sqrt(drawn / jnp.mean(drawn))
    factors, loadings, deviation = factors[dates], loadings[chosen], jnp.sqrt(variance[chosen])
    shocks = draws.normal(keys[2], (periods, assets)).astype(factors.dtype)
    returns = matmul(factors, loadings.T) + jnp.outer(multiplier, deviation) * shocks
    return Simulated(returns, factors, loadings, deviation, multiplier)
