"""Statistics of each column of a panel, in one pass and with no copy of it."""

from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxfactor.kernels.numerics.cpu.reductions import Terms, at_once, reduce_periods
from jaxfactor.kernels.runtime.solving import as_result_of


def column_sums(terms: Terms, by_period: tuple, *by_asset: Array | None) -> list[Array]:
    """The sums over periods of some terms."""
    # The plain form transposes to one pass, where the loop would store every row.
    sums = reduce_periods(terms, 0, *lax.stop_gradient((by_period, by_asset)))
    return as_result_of(sums, partial(at_once, terms, 0), by_period, by_asset)


def _square(row: Array, seen: Any, weight: Any, level: Any, centre: Any) -> list[Array]:
    if centre is not None:
        row = row - (centre if level is None else level * centre)
    square = row * row if seen is None else row * row * seen
    return [square if weight is None else square * weight]


def sum_squares(
    values: Float[Array, "T N"],
    centre: Float[Array, " N"] | None = None,
    *,
    level: Float[Array, " T"] | None = None,
    mask: Float[Array, "T N"] | None = None,
    weights: Float[Array, " T"] | None = None,
) -> Float[Array, " N"]:
    """The sum over periods of `weights * mask * (values - outer(level, centre)) ** 2`."""
    return column_sums(_square, (values, mask, weights, level), centre)[0]


def count_mean_and_variance(values: Array, seen: Bool[Array, "T ..."]) -> tuple[Array, ...]:
    """Each series' count, mean and variance over the cells `seen`. An undefined one is zero."""
    data = tuple(x.reshape(len(seen), -1) for x in (jnp.broadcast_to(values, seen.shape), seen))
    count, total = column_sums(lambda x, seen: [seen.astype(x.dtype), jnp.where(seen, x, 0)], data)
    mean = total / jnp.maximum(count, 1)
    (squares,) = column_sums(lambda x, seen, mean: [jnp.where(seen, x - mean, 0) ** 2], data, mean)
    variance = squares / jnp.maximum(count - 1, 1)
    return tuple(x.reshape(seen.shape[1:]) for x in (count, mean, variance))


def counts_and_ranges(values: Float[Array, "T N"], periods: Bool[Array, " T"]) -> tuple[Array, ...]:
    """How many cells are not NaN in some periods, and their highest less their lowest."""

    def terms(row: Array, kept: Array) -> list[Array]:
        row = row * jnp.where(kept, 1, jnp.nan).astype(row.dtype)
        return [row, -row, (row == row).astype(row.dtype)]

    highest, negated, counts = reduce_periods(terms, 2, lax.stop_gradient((values, periods)), ())
    return counts, jnp.where(counts > 0, highest + negated, 0)


def largest_size(values: Float[Array, "T N"]) -> Float[Array, ""]:
    """The largest absolute value."""
    return jnp.max(reduce_periods(lambda x: [jnp.abs(x)], 1, (lax.stop_gradient(values),), ())[0])
