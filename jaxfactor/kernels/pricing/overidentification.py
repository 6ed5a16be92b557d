"""Hansen's (1982) J test of a linear pricing model whose factors need not be returns.

The model is `returns = (shocks + prices) @ betas.T + residuals`, where the shocks are the factors
with a mean of zero and a covariance of one. The moments are the residuals times a constant and each
shock. For given prices the best betas have a closed form, so only the K prices are searched for,
and only the N moments of the discount factor `1 - shocks @ prices` are ever weighted.
"""

from typing import Any, Generic, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve
from jax.scipy.special import betainc, gammaincc
from jaxtyping import Float

from jaxfactor.kernels.model.fields import Kind, Scalar, Vector, array_field
from jaxfactor.kernels.model.result import result
from jaxfactor.kernels.model.rotation import covariance_root, inverse
from jaxfactor.kernels.model.status import Status
from jaxfactor.kernels.numerics.dense import divide_or_zero, epsilon, matmul, sqrt_or_zero
from jaxfactor.kernels.numerics.fixed_point import Update, fixed_point
from jaxfactor.kernels.pricing.fit import if_ok, status_of
from jaxfactor.kernels.pricing.inference import (
    bartlett_smooth,
    cholesky_unless_singular,
    on_complete_periods,
)
from jaxfactor.kernels.pricing.stacks import inverses

_WEIGHTINGS = 2  # The first is at the two-pass estimates, and the second at the first's minimum.
_MOST_STEPS = 1000


@result
class JTest(Generic[Kind]):
    """The fields of `jaxfactor.JTest`, which documents them."""

    statistic: Scalar[Kind] = array_field("")
    p_value: Scalar[Kind] = array_field("")
    p_value_adjusted: Scalar[Kind] = array_field("")
    df: Scalar[Kind, int] = array_field("")
    periods: Scalar[Kind, int] = array_field("")
    premia: Vector[Kind] = array_field("K")
    errors: Vector[Kind] = array_field("N")
    status: Scalar[Kind, Status] = array_field("")


class _Criterion(NamedTuple):
    """The sample's means and least-squares betas, and the residuals that set the weights."""

    means: Float[Array, " N"]
    betas: Float[Array, "N K"]
    shocks: Float[Array, "T K"]
    constant: Float[Array, " T"]
    kept: Float[Array, " N"]
    residuals: Float[Array, "T N"]
    lags: Array


class _Minimum(NamedTuple):
    """The best fit for some prices. `premia` are those of the shocks."""

    prices: Float[Array, " K"]
    betas: Float[Array, "N K"]
    premia: Float[Array, " K"]
    distance: Array


def _solve(matrix: Float[Array, "K K"], vector: Float[Array, " K"]) -> Float[Array, " K"]:
    return matmul(inverses(matrix), vector)


def _centred(series: Float[Array, "T N"], constant: Float[Array, " T"]) -> Float[Array, "T N"]:
    return series - jnp.outer(constant, divide_or_zero(jnp.sum(series, axis=0), jnp.sum(constant)))


def _step(prices: Float[Array, " K"], data: _Criterion, _: None) -> Update:
    """The best betas for these prices, and then a Gauss-Newton step in the prices."""
    constant, shocks, residuals = data.constant, data.shocks, data.residuals
    length = jnp.sqrt(1 + jnp.sum(prices**2))
    discount = (constant - matmul(shocks, prices)) / length
    scores = _centred(residuals * discount[:, None], constant)
    smoothed = divide_or_zero(bartlett_smooth(scores, data.lags), jnp.sum(constant))
    smoothed = _centred(smoothed * constant[:, None], constant)
    covariance = matmul(scores.T, smoothed) + jnp.diag(1 - data.kept)
    root = jnp.linalg.cholesky((covariance + covariance.T) / 2), True

    errors = (data.means - matmul(data.betas, prices)) / length
    weighted = cho_solve(root, errors)
    # Every other moment gives way by as much as it moves with the pricing errors.
    pull = shocks * matmul(smoothed, weighted)[:, None]
    betas = data.betas - matmul(residuals.T, pull)
    move = _solve(matmul(betas.T, cho_solve(root, betas)), matmul(weighted, betas))
    move *= length

    distance = matmul(errors, weighted)
    change = jnp.max(jnp.abs(move)) / (1 + jnp.max(jnp.abs(prices))) - 64 * epsilon(prices)
    found = _Minimum(prices, betas, prices - jnp.sum(pull, axis=0), distance)
    return Update(prices + move, found, change, distance, 256 * epsilon(prices) * distance)


def _adjusted_p_value(statistic: Array, freedom: Array, count: Array, k: int, lags: Array) -> Array:
    """Hotelling's tail, which allows for the noise in the weights. Lags leave fewer periods."""
    width = lags.astype(count.dtype) + 1
    effective = (count - k - 1) * 3 * width / (2 * width**2 + 1)
    unbiased = statistic * jnp.maximum(1 - divide_or_zero(k + width, count), 0)
    spare = jnp.maximum(effective - freedom + 1, 1)
    effective = spare + freedom - 1
    return betainc(spare / 2, freedom / 2, effective / (effective + unbiased))


def j_test(returns: Float[Any, "T N"], factors: Float[Any, "T K"], lags: int) -> JTest:
    """Efficient GMM from the two-pass estimates, on the periods that have every asset."""
    fit = on_complete_periods(returns, factors, None, None)
    panel, (rows, columns), k = fit.panel, returns.shape, factors.shape[1]
    periods, assets = (jnp.sum(x, dtype=jnp.int32) for x in (panel.periods, panel.assets))
    if columns > 4 * rows:  # No square of the assets is formed for a test that cannot be run.
        nan, premia, errors = (jnp.full(x, jnp.nan, returns.dtype) for x in ((), k, columns))
        status = status_of(fit, (Status.TOO_MANY_ASSETS, True))
        return JTest(nan, nan, nan, assets - k, periods, premia, errors, status)

    constant, kept = panel.constant, panel.assets.astype(returns.dtype)
    count, deviations = jnp.sum(constant), fit.design[1:].T
    root = covariance_root(divide_or_zero(matmul(deviations.T, deviations), count))
    shocks = matmul(deviations, inverse(root).T)
    means = fit.coefficients[0] * kept
    betas = matmul(fit.coefficients[1:].T, root) * kept[:, None]
    prices = _solve(matmul(betas.T, betas), matmul(means, betas))

    scale = divide_or_zero(kept, sqrt_or_zero(divide_or_zero(fit.total_squares, count)))
    unfitted = fit.residuals() * scale[None, :]
    covariance = divide_or_zero(matmul(unfitted.T, unfitted), count) + jnp.diag(1 - kept)
    status = status_of(
        fit,
        (Status.TOO_FEW_ASSETS, assets <= k),
        (Status.TOO_MANY_ASSETS, periods <= assets + k + 1),
        (Status.SINGULAR, cholesky_unless_singular(covariance)[1]),
    )

    values, means, betas = panel.values * scale[None, :], means * scale, betas * scale[:, None]
    best, converged = _Minimum(prices, betas, prices, count), jnp.bool_(True)
    width = jnp.minimum(lags, rows - 1).astype(jnp.int32)
    for _ in range(_WEIGHTINGS):
        residuals = values - matmul(shocks + jnp.outer(constant, best.prices), best.betas.T)
        data = _Criterion(means, betas, shocks, constant, kept, residuals, width)
        solution = fixed_point(_step, best.prices, data, tol=None, max_iter=_MOST_STEPS)
        best, converged = solution.fit, converged & solution.converged

    status = jnp.where((status == int(Status.OK)) & ~converged, int(Status.MAX_ITER), status)
    statistic, freedom = count * best.distance, jnp.maximum(assets - k, 0)
    degrees = jnp.maximum(freedom, 1).astype(count.dtype)
    p_value = gammaincc(degrees / 2, statistic / 2)
    adjusted = _adjusted_p_value(statistic, degrees, count, k, width)
    errors = divide_or_zero(means - matmul(best.betas, best.prices), scale)
    errors = jnp.where(panel.assets, errors, jnp.nan)
    statistic, p_value, adjusted, premia, errors = if_ok(
        status, statistic, p_value, adjusted, matmul(root, best.premia), errors
    )
    return JTest(statistic, p_value, adjusted, freedom, periods, premia, errors, status)
