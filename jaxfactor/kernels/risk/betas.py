"""Betas that change in time, each from the data up to its own date."""

from typing import Any, Generic

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.estimators.observed import regress_on_factors
from jaxfactor.kernels.model.fields import Kind, Matrix, Vector, array_field
from jaxfactor.kernels.model.options import Real
from jaxfactor.kernels.model.result import result
from jaxfactor.kernels.numerics.dense import divide_or_zero, nan_to_zero, sum_rows
from jaxfactor.kernels.numerics.regression import with_intercept
from jaxfactor.kernels.runtime.batching import map_batched

_PRIOR_VARIANCE = 1e4  # Of a factor's part of the return, in residual variances.


@result
class ChangingBetas(Generic[Kind]):
    """The fields of `jaxfactor.ChangingBetas`, which documents them."""

    alpha: Matrix[Kind] = array_field("T N")
    loadings: Matrix[Kind] = array_field("T N K")
    residual_variance: Matrix[Kind] = array_field("T N")
    log_likelihood: Vector[Kind] = array_field("N", default=None)


def _require_periods(name: str, count: int, factors: Array) -> None:
    if not factors.shape[1] + 2 <= count <= len(factors):
        raise ValueError(
            f"{name} must be from {factors.shape[1] + 2} (the factors and two) to the "
            f"{len(factors):,} periods of the sample, not {count:,}."
        )


def rolling_betas(
    returns: Float[Any, "T N"], factors: Float[Any, "T K"], window: int, min_periods: int | None
) -> ChangingBetas:
    """OLS over the `window` periods that end at each date."""
    _require_periods("window", window, factors)
    # The first windows are short, as those of a later listing are.
    before = [(window - 1, 0), (0, 0)]
    returns, factors = (jnp.pad(x, before, constant_values=jnp.nan) for x in (returns, factors))

    def of_window(first: Array) -> tuple[Array, Array, Array]:
        window_returns = lax.dynamic_slice_in_dim(returns, first, window)
        window_factors = lax.dynamic_slice_in_dim(factors, first, window)
        fit = regress_on_factors(window_returns, window_factors, None, min_periods)
        kept = fit.panel.assets & ~jnp.any(fit.collinear)
        variance = fit.panel.variance(fit.residual_squares, len(fit.design))
        betas = jnp.where(kept[:, None], fit.coefficients[1:].T, jnp.nan)
        return jnp.where(kept, fit.alpha, jnp.nan), betas, jnp.where(kept, variance, jnp.nan)

    return ChangingBetas(*map_batched(of_window, jnp.arange(len(returns) - window + 1)))


def kalman_betas(
    returns: Float[Any, "T N"], factors: Float[Any, "T K"], drift: Real, warm_up: int
) -> ChangingBetas:
    """The Kalman filter for a constant alpha and betas that follow random walks."""
    _require_periods("warm_up", warm_up, factors)
    complete = ~jnp.any(jnp.isnan(factors), axis=1)
    early = complete & (jnp.cumsum(complete) <= warm_up)
    squares = jnp.sum(jnp.where(early[:, None], nan_to_zero(factors), 0) ** 2, axis=0) / warm_up
    scale = jnp.sqrt(jnp.where(squares > 0, squares, 1))
    design = with_intercept((nan_to_zero(factors) / scale[None, :]).T).T
    size, assets, dtype = design.shape[1], returns.shape[1], returns.dtype
    identity = jnp.eye(size, dtype=dtype)[:, :, None]
    steps = jnp.asarray(drift, dtype) ** 2 * identity.at[0, 0].set(0)

    def update(state: tuple[Array, ...], period: tuple[Array, ...]) -> tuple[Any, Any]:
        (mean, spread, count, total, logs), (row, x, seen) = state, period
        gain = sum_rows(spread * x[:, None, None])
        variance = 1 + sum_rows(gain * x[:, None])
        error = jnp.where(seen, row - sum_rows(mean * x[:, None]), 0)
        mean += gain * (error / variance)[None, :]
        spread += (
            steps - gain[:, None] * gain[None, :] * jnp.where(seen, 1 / variance, 0)[None, None]
        )
        # The first errors measure only the prior.
        counted = seen & (count >= size)
        total += jnp.where(counted, error**2 / variance, 0)
        logs += jnp.where(counted, jnp.log(variance), 0)
        count += seen.astype(dtype)
        return (mean, spread, count, total, logs), (
            mean.T,
            divide_or_zero(total, count - size),
            count,
        )

    zeros = jnp.zeros(assets, dtype)
    prior = jnp.broadcast_to(_PRIOR_VARIANCE * identity, (size, size, assets))
    first: tuple[Array, ...] = (jnp.zeros((size, assets), dtype), prior, zeros, zeros, zeros)
    seen = complete[:, None] & ~jnp.isnan(returns)
    last, (means, variances, counts) = lax.scan(update, first, (nan_to_zero(returns), design, seen))
    ready = (jnp.cumsum(complete) >= warm_up)[:, None] & (counts > size)
    fits = variances[-1] > 0
    deviance = (last[2] - size) * (
        jnp.log(2 * jnp.pi * jnp.where(fits, variances[-1], 1)) + 1
    ) + last[4]
    return ChangingBetas(
        jnp.where(ready, means[:, :, 0], jnp.nan),
        jnp.where(ready[:, :, None], means[:, :, 1:] / scale[None, None, :], jnp.nan),
        jnp.where(ready, variances, jnp.nan),
        jnp.where(fits, -deviance / 2, jnp.nan),
    )
