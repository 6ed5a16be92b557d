"""Variance forecasts of series whose mean is zero: EWMA and GARCH(1,1)."""

import itertools
from typing import Any, Generic

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.model import lifetimes
from jaxfactor.kernels.model.fields import Kind, Matrix, Vector, array_field
from jaxfactor.kernels.model.options import (
    Real,
)
from jaxfactor.kernels.model.result import result
from jaxfactor.kernels.numerics.cpu.inverses import invert_each
from jaxfactor.kernels.numerics.dense import apply_each, divide_or_zero, epsilon, nan_to_zero

_BACKCAST_DECAY, _BACKCAST_PERIODS = 0.94, 75
_LEAST_GARCH_PERIODS = 20
_MOST_STEPS = 300
_STARTS = list(itertools.product((0.5, 0.7, 0.9, 0.98), (0.02, 0.1, 0.25)))


@result
class Garch(Generic[Kind]):
    """The fields of `jaxfactor.Garch`, which documents them."""

    omega: Vector[Kind] = array_field("N")
    alpha: Vector[Kind] = array_field("N")
    beta: Vector[Kind] = array_field("N")
    log_likelihood: Vector[Kind] = array_field("N")
    forecast: Vector[Kind] = array_field("N")
    converged: Vector[Kind] = array_field("N")
    variance: Matrix[Kind] = array_field("T N")


def fading_mean(values: Array, seen: Array, half_life: Any, min_periods: Any) -> Array:
    """The exponentially weighted mean of what was seen before each period, or NaN."""
    decay = jnp.exp2(-1 / jnp.asarray(half_life, values.dtype))

    def update(state: tuple[Array, Array, Array], period: tuple[Array, Array]) -> tuple[Any, Array]:
        (mean, weight, count), (value, present) = state, period
        weight = decay * weight + present.astype(weight.dtype)
        updated = mean + jnp.where(present, divide_or_zero(nan_to_zero(value) - mean, weight), 0)
        forecast = jnp.where(count >= jnp.maximum(min_periods, 1), mean, jnp.nan)
        return (updated, weight, count + present.astype(count.dtype)), forecast

    zero = jnp.zeros_like(values[0])
    return lax.scan(
        update, (zero, zero, zero.astype(int)), (values, jnp.broadcast_to(seen, values.shape))
    )[1]


def ewma_variance(
    series: Float[Any, "T N"], half_life: Real, min_periods: int
) -> Float[Any, "T N"]:
    """Each period's forecast: the exponentially weighted mean of the squares before it."""
    return fading_mean(nan_to_zero(series) ** 2, ~jnp.isnan(series), half_life, min_periods)


def ewma_of_returns(
    series: Float[Any, "T N"], half_life: Real, min_periods: int
) -> Float[Any, "T N"]:
    """Fading variances that take filled zeros as missing, once their run is long enough."""
    fixed = lax.stop_gradient(series)
    moves = ~jnp.isnan(fixed) & (fixed != 0)
    dates = jnp.arange(len(series), dtype="int32")[:, None]
    after_move = lax.cummax(jnp.where(moves, dates + 1, 0))
    is_early = (after_move == 0) & (fixed == 0)
    is_early &= jnp.sum(is_early, axis=0, keepdims=True) >= lifetimes.LONG_RUN
    forecasts = ewma_variance(jnp.where(is_early, jnp.nan, series), half_life, min_periods)
    source = jnp.where(lifetimes.is_stale(fixed), after_move, dates + 1)[:-1]
    return jnp.concatenate([forecasts[:1], jnp.take_along_axis(forecasts, source, axis=0)])


def _parameters(free: Array) -> tuple[Array, Array, Array]:
    """Squared sines reach each bound at a finite point, where the optimum is then regular."""
    persistence, share = jnp.sin(free[1]) ** 2, jnp.sin(free[2]) ** 2
    return 1e-6 + free[0] ** 2, persistence * share, persistence * (1 - share)


def _path(free: Array, squares: Array, seen: Array, backcast: Array) -> tuple[Array, Array]:
    omega, alpha, beta = _parameters(free)

    def update(variance: Array, period: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        later = omega + alpha * jnp.where(period[1], period[0], variance) + beta * variance
        return jnp.where(period[2], later, variance), variance

    return lax.scan(
        update, omega + (alpha + beta) * backcast, (squares, seen, jnp.cumsum(seen) > 0)
    )


def _deviance(free: Array, squares: Array, seen: Array, backcast: Array) -> Array:
    variance = _path(free, squares, seen, backcast)[1]
    return jnp.sum(jnp.where(seen, jnp.log(variance) + squares / variance, 0))


def _solve(matrix: Array, vector: Array) -> tuple[Array, Array]:
    inverse = invert_each(matrix[:, :, None])[0]
    return apply_each(inverse, vector[:, None])[:, 0], jnp.all(jnp.diagonal(inverse) > 0)


def _minimise(*data: Array) -> tuple[Array, Array]:
    """Damped Newton steps from the best of a few starts, differentiated at the optimum."""
    fixed, eps = lax.stop_gradient(data), epsilon(data[0])
    slope = jax.jacfwd(_deviance)
    identity = jnp.eye(3, dtype=data[0].dtype)
    grid = jnp.array(_STARTS, identity.dtype)
    starts = jnp.concatenate([jnp.sqrt(1 - grid[:, :1]), jnp.arcsin(jnp.sqrt(grid))], axis=1)
    values = jax.vmap(lambda free: _deviance(free, *fixed))(starts)

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        free, value, damping, _, _, steps = state
        curvature, gradient = jax.jacfwd(lambda at: (slope(at, *fixed),) * 2, has_aux=True)(free)
        step, is_convex = _solve(curvature + damping * identity, gradient)
        trial = _deviance(free - step, *fixed)
        better = is_convex & (trial <= value + 4 * eps * jnp.abs(value))
        done = is_convex & (jnp.sum(step * gradient) < eps**0.8 * len(data[0])) & (damping < 1)
        damping = jnp.where(better, damping / 5, 10 * damping + 1e-3)
        free, value = jnp.where(better, free - step, free), jnp.where(better, trial, value)
        return free, value, damping, curvature, done, steps + 1

    first: tuple[Array, ...] = (
        starts[jnp.argmin(values)],
        jnp.min(values),
        identity[0, 0],
        identity,
    )
    first += (~jnp.any(data[1]), jnp.int32(0))

    def is_unfinished(state: tuple[Array, ...]) -> Array:
        *_, done, steps = state
        return ~done & (steps < _MOST_STEPS)

    free, _, _, curvature, done, _ = lax.while_loop(is_unfinished, improve, first)
    correction = _solve(curvature, slope(free, *data))[0]
    return free - (correction - lax.stop_gradient(correction)), done


def garch(series: Float[Any, "T N"], fit_periods: int | None) -> Garch:
    """GARCH(1,1) with a mean of zero, by maximum likelihood, for every series at once."""

    def of_series(values: Array) -> Garch:
        seen = ~jnp.isnan(values)
        fitted = seen & (
            jnp.arange(len(values)) < (len(values) if fit_periods is None else fit_periods)
        )
        count = jnp.sum(fitted.astype(values.dtype))
        scale = divide_or_zero(jnp.sum(jnp.where(fitted, nan_to_zero(values), 0) ** 2), count)
        usable = (count >= _LEAST_GARCH_PERIODS) & (scale > 0)
        squares, fitted = divide_or_zero(nan_to_zero(values) ** 2, scale), fitted & usable
        order = jnp.cumsum(fitted).astype(values.dtype)
        weights = jnp.where(fitted & (order <= _BACKCAST_PERIODS), _BACKCAST_DECAY**order, 0)
        backcast = divide_or_zero(jnp.sum(weights * squares), jnp.sum(weights))
        free, converged = _minimise(squares, fitted, backcast)
        omega, alpha, beta = _parameters(free)
        forecast, variance = _path(free, squares, seen, backcast)
        deviance = _deviance(free, squares, fitted, backcast)
        deviance += count * jnp.log(2 * jnp.pi * jnp.where(usable, scale, 1))
        numbers = omega * scale, alpha, beta, -deviance / 2, forecast * scale
        omega, alpha, beta, likelihood, forecast = (jnp.where(usable, x, jnp.nan) for x in numbers)
        variance = jnp.where(usable & (jnp.cumsum(seen) > 0), variance * scale, jnp.nan)
        return Garch(omega, alpha, beta, likelihood, forecast, converged & usable, variance)

    return jax.vmap(of_series, 1, Garch(0, 0, 0, 0, 0, 0, 1))(series)
