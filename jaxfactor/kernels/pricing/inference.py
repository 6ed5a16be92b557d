"""Standard errors of alphas, and tests that all of them are zero (Jones 2001, section 5)."""

from functools import partial
from typing import Any, Generic

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import betainc, gammaincc
from jaxtyping import Float

from jaxfactor.kernels.estimators.observed import Regressions, regress_on_factors
from jaxfactor.kernels.estimators.time_series import t_ratio
from jaxfactor.kernels.model.fields import Kind, Scalar, Vector, array_field
from jaxfactor.kernels.model.result import result
from jaxfactor.kernels.model.screening import mean_one
from jaxfactor.kernels.model.status import Status
from jaxfactor.kernels.numerics.dense import (
    divide_or_zero,
    epsilon,
    matmul,
    nan_to_zero,
    sqrt_or_zero,
)
from jaxfactor.kernels.pricing.fit import if_ok, status_of

_EXACT_FIT = 1000  # Residuals within so many round-offs of the returns are none.
_STORED_ROUNDING = 2.0**-23  # Nor are those that storing the returns in float32 could leave.


@result
class Alphas(Generic[Kind]):
    """The fields of `jaxfactor.Alphas`, which documents them."""

    alpha: Vector[Kind] = array_field("N")
    se_ols: Vector[Kind] = array_field("N")
    se_white: Vector[Kind] = array_field("N")
    se_newey_west: Vector[Kind] = array_field("N")
    t_ols: Vector[Kind] = array_field("N")
    t_white: Vector[Kind] = array_field("N")
    t_newey_west: Vector[Kind] = array_field("N")
    status: Scalar[Kind, Status] = array_field("")


@result
class AlphaTest(Generic[Kind]):
    """The fields of `jaxfactor.AlphaTest`, which documents them."""

    statistic: Scalar[Kind] = array_field("")
    p_value: Scalar[Kind] = array_field("")
    df1: Scalar[Kind, int] = array_field("")
    df2: Scalar[Kind, int] = array_field("")
    periods: Scalar[Kind, int] = array_field("")
    alpha: Vector[Kind] = array_field("N")
    status: Scalar[Kind, Status] = array_field("")


def default_lags(periods: Array) -> Array:
    """Newey and West's (1994) rule."""
    return jnp.floor(4 * (periods / 100) ** (2 / 9))


def _moving_sums(series: Float[Array, "T N"], first: Array, width: Array) -> Float[Array, "M N"]:
    """The sum of `width` rows from each of the `first`. Rows beyond either end count as zero."""
    running = jnp.pad(jnp.cumsum(series, axis=0), ((1, 0), (0, 0)))
    after, before = (
        jnp.take(running, jnp.maximum(x, 0), 0, mode="clip") for x in (first + width, first)
    )
    return after - before


def _trailing_sums(scores: Float[Array, "T N"], width: Array) -> Float[Array, "2*T N"]:
    """Every sum of `width` rows that overlaps the scores. The width may be traced."""
    return _moving_sums(scores, jnp.arange(2 * len(scores), dtype=jnp.int32) - width + 1, width)


def bartlett_smooth(scores: Float[Array, "T N"], lags: Any) -> Float[Array, "T N"]:
    """Each row plus its neighbours, with weights that fall to zero beyond `lags`.

    Its products with `scores` are Newey and West's long-run covariances.
    """
    width, rows = jnp.asarray(lags).astype(jnp.int32) + 1, jnp.arange(len(scores), dtype=jnp.int32)
    # A triangle is two moving sums, so the number of lags need not be known when compiling.
    return _moving_sums(_trailing_sums(scores, width), rows, width) / width.astype(scores.dtype)


def long_run_squares(scores: Float[Array, "T N"], periods: Any, lags: Any) -> Float[Array, " N"]:
    """Newey and West's variance of each column's sum. Without `lags`, their rule sets them."""
    lags = default_lags(periods) if lags is None else jnp.minimum(lags, len(scores) - 1)
    width = lags.astype(jnp.int32) + 1
    # Squaring one moving sum gives the triangle's weights too.
    return jnp.sum(_trailing_sums(scores, width) ** 2, axis=0) / width.astype(scores.dtype)


def _alpha_scores(fit: Regressions) -> Float[Array, "T N"]:
    """Each period's share of each alpha's error."""
    scores = matmul(fit.design.T, fit.alpha_row()) * fit.residuals()
    if fit.panel.period_weights is not None:
        scores = fit.panel.unweighted(scores) * sqrt_or_zero(fit.panel.noise_weights)[:, None]
    return scores * fit.panel.unit_weights[None, :]


def alphas(
    returns: Float[Any, "T N"],
    factors: Float[Any, "T K"],
    lags: int | None,
    period_weights: Float[Any, " T"] | None,
) -> Alphas:
    """Each asset's alpha over its own periods, with OLS, White and Newey-West standard errors."""
    fit = regress_on_factors(returns, factors, period_weights)
    panel, scores, status = fit.panel, _alpha_scores(fit), status_of(fit)
    count, offset = jnp.sum(panel.periods).astype(scores.dtype), fit.offset()
    variances = (
        fit.residual_variance(offset) * fit.recent_noise(offset) * fit.alpha_factor(offset),
        white := jnp.sum(scores**2, axis=0),
        long_run_squares(scores, count, lags),
    )
    # An asset that is a mix of the factors has an alpha and errors that are all round-off.
    unfitted = panel.variance(fit.total_squares, 1) * fit.alpha_factor(0)
    is_exact = white <= max(_EXACT_FIT * epsilon(scores), _STORED_ROUNDING) ** 2 * unfitted
    errors = [sqrt_or_zero(jnp.where(is_exact, 0, variance)) for variance in variances]
    values = (fit.alpha, *errors, *(t_ratio(fit.alpha, error) for error in errors))
    blanked: Any = if_ok(status, *(jnp.where(panel.assets, value, jnp.nan) for value in values))
    return Alphas(*blanked, status=status)  # type: ignore[misc]


def on_complete_periods(
    returns: Array, factors: Array, weights: Array | None, asset_weights: Array | None
) -> Regressions:
    """The regressions over the periods that have every asset."""
    if asset_weights is not None:
        returns = jnp.where((asset_weights > 0)[None, :], returns, jnp.nan)
    present = ~jnp.isnan(returns)
    assets = jnp.sum(present, axis=0) >= factors.shape[1] + 2
    complete = jnp.all(present | ~assets[None, :], axis=1)
    return regress_on_factors(returns, jnp.where(complete[:, None], factors, jnp.nan), weights)


def cholesky_unless_singular(matrix: Float[Array, "N N"]) -> tuple[Array, Array]:
    """The Cholesky factor of a matrix on the scale of correlations, and whether it is singular.

    A singular matrix gets the identity as its factor, which keeps gradients finite.
    """
    least = jnp.linalg.eigvalsh(lax.stop_gradient(matrix))[0]
    singular = ~(least > 1e-2 * epsilon(matrix) ** 0.6)
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    return jnp.linalg.cholesky(jnp.where(singular, identity, matrix)), singular


def _freedom(fit: Regressions, offset: Any = 0) -> Array:
    """The effective periods, less the assets and the factors."""
    periods = fit.panel.effective_periods(offset)
    return periods - jnp.sum(fit.panel.assets).astype(periods.dtype) - len(fit.mean)


def _wald(
    fit: Regressions,
    scores: Array,
    smoothed: Array,
    scale: Array,
    asset_weights: Array | None,
    offset: Any = 0,
) -> tuple[Array, Array]:
    """`alpha @ inverse(scores.T @ smoothed) @ alpha` and its status. `scale` sets what is zero."""
    (rows, columns), kept = scores.shape, fit.panel.assets
    too_many = (Status.TOO_MANY_ASSETS, _freedom(fit, offset) < 0.5)
    if columns > 4 * rows:  # No square of the assets is formed for a test that cannot be run.
        return jnp.zeros((), scores.dtype), status_of(fit, (Status.TOO_MANY_ASSETS, True))
    inverse_scale = divide_or_zero(1, sqrt_or_zero(scale)) * fit.panel.unit_weights
    matrix = matmul(scores.T, smoothed) * jnp.outer(inverse_scale, inverse_scale)
    if asset_weights is not None:
        matrix += jnp.diag(
            jnp.diagonal(matrix) * (divide_or_zero(1, mean_one(asset_weights, kept)) - 1)
        )
    matrix += jnp.diag((~kept).astype(matrix.dtype))
    root, singular = cholesky_unless_singular(matrix)
    whitened = lax.linalg.triangular_solve(
        root, (fit.alpha * inverse_scale)[:, None], left_side=True, lower=True
    )
    return jnp.sum(whitened**2), status_of(fit, too_many, (Status.SINGULAR, singular))


def _finish(fit: Regressions, status: Array, statistic: Array, p: Array, df2: Any) -> AlphaTest:
    kept = fit.panel.assets
    alpha = if_ok(status_of(fit), jnp.where(kept, fit.alpha, jnp.nan))[0]
    statistic, p = if_ok(status, statistic, p)
    return AlphaTest(statistic, p, jnp.sum(kept), df2, jnp.sum(fit.panel.periods), alpha, status)


@jax.custom_jvp
def _f_tail(a: Array, b: Array, x: Array) -> Array:
    """`betainc`, with the derivative in `a` that JAX lacks. Period weights move that."""
    return betainc(a, b, x)


@_f_tail.defjvp
def _f_tail_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    (a, b, x), (a_dot, _, x_dot) = primals, tangents
    value, moved = jax.jvp(partial(betainc, *lax.stop_gradient((a, b))), (x,), (x_dot,))
    a, b, x = lax.stop_gradient(primals)
    step = a * epsilon(a) ** (1 / 3)
    slope = (betainc(a + step, b, x) - betainc(a - step, b, x)) / (2 * step)
    return value, moved + nan_to_zero(slope) * a_dot


def grs_test(
    returns: Float[Any, "T N"],
    factors: Float[Any, "T K"],
    period_weights: Float[Any, " T"] | None,
    asset_weights: Float[Any, " N"] | None,
) -> AlphaTest:
    """Gibbons, Ross and Shanken's (1989) test, which is exact for normal, independent residuals."""
    fit = on_complete_periods(returns, factors, period_weights, asset_weights)
    residuals, kept = fit.residuals(), fit.panel.unit_weights
    offset = divide_or_zero(jnp.sum(fit.offset() * kept), jnp.sum(kept))
    wald, status = _wald(fit, residuals, residuals, fit.total_squares, asset_weights, offset)
    first, second = jnp.sum(fit.panel.assets).astype(wald.dtype), _freedom(fit, offset)
    if period_weights is not None:  # The residuals' products are then worth fewer periods.
        count = jnp.sum(fit.panel.periods).astype(wald.dtype)
        wald *= divide_or_zero(count, fit.panel.effective_periods(offset))
        wald *= divide_or_zero(jnp.sum(kept), jnp.sum(fit.recent_noise(offset) * kept))
    ratio = divide_or_zero(wald, jnp.max(jnp.where(fit.panel.assets, fit.alpha_factor(offset), 0)))
    p = _f_tail(second / 2, first / 2, 1 / (1 + ratio))
    return _finish(fit, status, ratio * second / first, p, jnp.round(second).astype(int))


def gmm_test(
    returns: Float[Any, "T N"],
    factors: Float[Any, "T K"],
    lags: int,
    period_weights: Float[Any, " T"] | None,
    asset_weights: Float[Any, " N"] | None,
) -> AlphaTest:
    """MacKinlay and Richardson's (1991) Wald test, which allows heteroskedastic residuals."""
    fit = on_complete_periods(returns, factors, period_weights, asset_weights)
    scores = _alpha_scores(fit)
    scale = divide_or_zero(fit.total_squares, fit.panel.counts) * fit.alpha_factor(0)
    smoothed = bartlett_smooth(scores, jnp.minimum(lags, len(scores) - 1))
    wald, status = _wald(fit, scores, smoothed, scale, asset_weights)
    p = gammaincc(jnp.sum(fit.panel.assets).astype(wald.dtype) / 2, wald / 2)
    return _finish(fit, status, wald, p, None)
