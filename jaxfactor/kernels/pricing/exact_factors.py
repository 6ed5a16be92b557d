"""Whether an observed factor is an exact mix of the latent ones (Bai and Ng 2006)."""

from functools import partial
from typing import Any, Generic

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaincc
from jaxtyping import Float

from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.fields import Kind, Scalar, Vector, array_field
from jaxfactor.kernels.model.result import result
from jaxfactor.kernels.model.status import Status
from jaxfactor.kernels.numerics.dense import (
    divide_or_zero,
    epsilon,
    matmul,
    nan_to_zero,
    sqrt_or_zero,
)
from jaxfactor.kernels.pricing.latent_noise import LatentNoise, latent_noise
from jaxfactor.kernels.pricing.stacks import inverses
from jaxfactor.kernels.runtime.batching import map_each

_CRITICAL = 1.959964  # A standard normal is beyond this, either way, 5% of the time.
_EXACT_FIT = 100  # Errors within so many round-offs of the latent factors are none.
_CORRECTIONS = 3  # Each leaves, of the slopes' bias, the share of the factors that is noise.


@result
class SpanningTest(Generic[Kind]):
    """The fields of `jaxfactor.SpanningTest`, which documents them."""

    statistic: Vector[Kind] = array_field("J")
    p_value: Vector[Kind] = array_field("J")
    share_outside: Vector[Kind] = array_field("J")
    largest_t: Vector[Kind] = array_field("J")
    r_squared: Vector[Kind] = array_field("J")
    noise_to_signal: Vector[Kind] = array_field("J")
    periods: Vector[Kind] = array_field("J")
    status: Scalar[Kind, Status] = array_field("")


def _demeaned(series: Float[Array, "T L"], weights: Float[Array, " T"]) -> Float[Array, "T L"]:
    return series - divide_or_zero(matmul(weights, series), jnp.sum(weights))[None, :]


def _regress(
    target: Array, factors: Array, weights: Array, noise: Float[Array, "T K K"] | None = None
) -> tuple[Array, Array, Array]:
    """The slopes, residuals and rank of a weighted regression with a constant.

    Noise in the factors pulls the slopes toward zero. Given its covariances, that is undone.
    """
    target, factors = _demeaned(target[:, None], weights)[:, 0], _demeaned(factors, weights)
    weighted = factors.T * weights[None, :]
    inverse = inverses(matmul(weighted, factors))
    slopes = plain = matmul(inverse, matmul(weighted, target))
    if noise is not None:
        pull = matmul(inverse, jnp.sum(weights[:, None, None] * noise, axis=0))
        # A few steps stay bounded even for a surplus factor, which is all noise.
        for _ in range(_CORRECTIONS):
            slopes = plain + matmul(pull, slopes)
    return slopes, target - matmul(factors, slopes), jnp.sum(jnp.diagonal(inverse) != 0)


def _shares(parts: Float[Array, "T N"]) -> Float[Array, "T N"]:
    return divide_or_zero(parts, jnp.sum(parts, axis=1, keepdims=True))


def _pooled(
    parts: LatentNoise, variances: Array, slopes: Array, squares: Array
) -> tuple[Array, Array]:
    """The sum of squared t-ratios, each brought to a mean of one, and the variance that they lack.

    A period's standard error comes from residuals that its own error was taken out of. With a
    limited number of assets that fattens the tails of its t-ratio, so that error is put back.
    """
    holdings = matmul(matmul(parts.by_period.mT, slopes), parts.portfolios.T)
    holdings *= (parts.noise != 0).astype(holdings.dtype)
    taken = _shares(holdings * matmul(matmul(parts.covariance, slopes), parts.loadings.T))
    given = _shares(holdings**2 * variances[None, :])
    own = jnp.clip(jnp.sum(taken * (2 * given - taken), axis=1), 0, 1)
    lacking = jnp.sum(_shares((holdings * parts.noise) ** 2) ** 2, axis=1)
    return jnp.sum(divide_or_zero(squares, 1 - own + own * squares)), lacking


def _test_one(parts: LatentNoise, variances: Array, observed: Array) -> tuple[Array, ...]:
    """The fields of `SpanningTest` for one observed factor."""
    seen = parts.periods & ~jnp.isnan(observed)
    kept, observed = seen.astype(observed.dtype), jnp.where(seen, observed, 0)
    factors, count = parts.factors - parts.bias, jnp.sum(kept)
    centred = kept * _demeaned(observed[:, None], kept)[:, 0]
    total = jnp.sum(centred**2)
    varies = total > (32 * epsilon(total)) ** 2 * jnp.sum(observed**2)
    target = centred * divide_or_zero(1, sqrt_or_zero(divide_or_zero(total, count)))

    def variance_of(slopes: Array) -> Float[Array, " T"]:
        return kept * matmul(matmul(parts.covariance, slopes), slopes)

    errors = _regress(target, parts.factors, kept)[1]
    unexplained = divide_or_zero(jnp.sum(kept * errors**2), count)
    slopes = _regress(target, factors, kept)[0]
    has_noise = jnp.max(variance_of(slopes)) > (_EXACT_FIT * epsilon(total)) ** 2 * (
        1 - unexplained
    )
    precision = divide_or_zero(1, variance_of(slopes))
    precision = divide_or_zero(precision, jnp.sum(precision))
    slopes, errors, rank = _regress(target, factors, precision, parts.covariance)
    squares = divide_or_zero(errors**2, variance_of(slopes))

    bounded, lacking = _pooled(parts, variances, slopes, squares)
    spread = 1 - divide_or_zero(jnp.sum(kept * lacking), count)
    freedom = count - rank.astype(count.dtype) - 1
    is_known = varies & (freedom > 0) & (spread > 0) & has_noise
    halves = (jnp.where(is_known, divide_or_zero(x, 2 * spread), 1) for x in (freedom, bounded))
    found = (
        divide_or_zero(bounded, freedom),
        gammaincc(*halves),
        divide_or_zero(jnp.sum(squares > _CRITICAL**2).astype(count.dtype), count),
        sqrt_or_zero(jnp.max(squares)),
        1 - unexplained,
        divide_or_zero(unexplained, 1 - unexplained),
    )
    is_known &= parts.status < int(Status.TOO_LITTLE_DATA)
    return *(jnp.where(is_known, x, jnp.nan) for x in found), jnp.sum(seen, dtype=jnp.int32)


def spanning_test(
    observed: Float[Any, "T J"],
    model: FactorModel,
    returns: Float[Any, "T N"],
    period_weights: Float[Any, " T"] | None,
) -> SpanningTest:
    """Set each observed factor's distance from the latent ones against the noise in those."""
    parts = latent_noise(model, returns, period_weights)
    # A row of one value is a closed day that was filled in. It has no noise, and tells nothing.
    used = jnp.where(parts.assets[None, :], returns, jnp.nan)
    is_open = jnp.nanmax(used, axis=1) > jnp.nanmin(used, axis=1)
    parts = parts._replace(periods=parts.periods & is_open)
    test = partial(_test_one, parts, nan_to_zero(model.residual_variance))
    found: Any = map_each(test, observed.T)
    return SpanningTest(*found, status=parts.status)  # type: ignore[misc]
