"""Statistics of each column of a panel, in one pass and with no copy of it."""

from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxfactor.kernels.numerics.cpu.reductions import MAXIMUM, SUM, Terms, at_once, reduce_periods
from jaxfactor.kernels.runtime.solving import as_result_of


def _square(row: Array, seen: Any, weight: Any, level: Any, centre: Any) -> tuple[Array]:
    if centre is not None:
        row = row - (centre if level is None else level * centre)
    square = row * row
    for factor in (seen, weight):
        square = square if factor is None else square * factor
    return (square,)


def _sums(terms: Terms, count: int, by_period: tuple, by_asset: tuple) -> list[Array]:
    # The plain form transposes to one pass, where the loop would store every row.
    data, rules = (by_period, by_asset), (SUM,) * count
    sums = reduce_periods(terms, rules, *lax.stop_gradient(data))
    return as_result_of(sums, partial(at_once, terms, rules), *data)


def sum_squares(
    values: Float[Array, "T N"],
    centre: Float[Array, " N"] | None = None,
    *,
    level: Float[Array, " T"] | None = None,
    mask: Float[Array, "T N"] | None = None,
    weights: Float[Array, " T"] | None = None,
) -> Float[Array, " N"]:
    """The sum over periods of `weights * mask * (values - outer(level, centre)) ** 2`."""
    return _sums(_square, 1, (values, mask, weights, level), (centre,))[0]


def _deviation(row: Array, seen: Any, level: Array, centre: Array) -> tuple[Array, Array]:
    row = row - level * centre
    row = row if seen is None else row * seen
    return row * level, row * row


def deviation_sums(
    values: Float[Array, "T N"],
    centre: Float[Array, " N"],
    level: Float[Array, " T"],
    mask: Float[Array, "T N"] | None,
) -> list[Float[Array, " N"]]:
    """The products of `mask * (values - outer(level, centre))` with `level`, and with itself."""
    return _sums(_deviation, 2, (values, mask, level), (centre,))


def _count_and_value(row: Array, seen: Array) -> tuple[Array, Array]:
    return seen.astype(row.dtype), jnp.where(seen, row, 0)


def _deviation_squared(row: Array, seen: Array, mean: Array) -> tuple[Array]:
    return (jnp.where(seen, row - mean, 0) ** 2,)


def count_mean_and_variance(
    values: Float[Array, "T N"], seen: Bool[Array, "T N"]
) -> tuple[Float[Array, " N"], Float[Array, " N"], Float[Array, " N"]]:
    """Each column's count, mean and variance over the cells `seen`. An undefined one is zero."""
    count, total = _sums(_count_and_value, 2, (values, seen), ())
    mean = total / jnp.maximum(count, 1)
    (squares,) = _sums(_deviation_squared, 1, (values, seen), (mean,))
    return count, mean, squares / jnp.maximum(count - 1, 1)


def _extremes(row: Array, kept: Array) -> tuple[Array, ...]:
    row = row * jnp.where(kept, 1, jnp.nan).astype(row.dtype)
    return (row == row).astype(row.dtype), row, -row


def counts_and_ranges(
    values: Float[Array, "T N"], periods: Bool[Array, " T"]
) -> tuple[Float[Array, " N"], Float[Array, " N"]]:
    """How many cells are not NaN in some periods, and their highest less their lowest."""
    data = lax.stop_gradient((values, periods))
    counts, highest, negated = reduce_periods(_extremes, (SUM, MAXIMUM, MAXIMUM), data, ())
    return counts, jnp.where(counts > 0, highest + negated, 0)


def largest_size(values: Float[Array, "T N"]) -> Float[Array, ""]:
    """The largest absolute value."""
    data = (lax.stop_gradient(values),)
    return jnp.max(reduce_periods(lambda row: (jnp.abs(row),), (MAXIMUM,), data, ())[0])


def mean_and_variance(
    series: Float[Array, "T ..."], seen: Bool[Array, "T ..."]
) -> tuple[Array, ...]:
    """The mean and the variance of `count_mean_and_variance`, for series along any further axes."""
    flat = (x.reshape(len(seen), -1) for x in (jnp.broadcast_to(series, seen.shape), seen))
    return tuple(x.reshape(seen.shape[1:]) for x in count_mean_and_variance(*flat)[1:])
