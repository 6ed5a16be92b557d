"""Statistics of each column of a panel, in one pass and with no copy of it."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxfactor.numerics.cpu.reductions import MAXIMUM, SUM, at_once, reduce_periods


def _square(row: Array, seen: Any, weight: Any, level: Any, centre: Any) -> tuple[Array]:
    if centre is not None:
        row = row - (centre if level is None else level * centre)
    square = row * row
    for factor in (seen, weight):
        square = square if factor is None else square * factor
    return (square,)


@jax.custom_jvp
def _sum_squares(by_period: tuple, by_asset: tuple) -> Array:
    return reduce_periods(_square, (SUM,), by_period, by_asset)[0]


@partial(_sum_squares.defjvp, symbolic_zeros=True)
def _sum_squares_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    # The plain form transposes to one pass, where the loop would store every row.
    leaves, tree = jax.tree.flatten(primals)
    moved = {
        i: tangent
        for i, tangent in enumerate(jax.tree.leaves(tangents))
        if not isinstance(tangent, jax.custom_derivatives.SymbolicZero)
    }

    def plain(given: dict[int, Array]) -> Array:
        data = jax.tree.unflatten(tree, [given.get(i, leaf) for i, leaf in enumerate(leaves)])
        return at_once(_square, (SUM,), *data)[0]

    return _sum_squares(*primals), jax.jvp(plain, ({i: leaves[i] for i in moved},), (moved,))[1]


def sum_squares(
    values: Float[Array, "T N"],
    centre: Float[Array, " N"] | None = None,
    *,
    level: Float[Array, " T"] | None = None,
    mask: Float[Array, "T N"] | None = None,
    weights: Float[Array, " T"] | None = None,
) -> Float[Array, " N"]:
    """The sum over periods of `weights * mask * (values - outer(level, centre)) ** 2`."""
    return _sum_squares((values, mask, weights, level), (centre,))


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
