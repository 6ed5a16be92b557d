"""Statistics of each column of a panel, in one pass and with no copy of it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

# Takes one period of each array in `by_period`, then those in `by_asset`.
Terms = Callable[..., tuple[Array, ...]]

_WIDE = 1000  # With fewer columns, a loop does not repay its compile time.
_GROUP = 6
# How to reduce a stack, how to take in one more row, and what to start from.
_SUM = jnp.sum, jnp.add, 0
_MAXIMUM = jnp.nanmax, lambda most, new: jnp.where(new > most, new, most), -jnp.inf


def _at_once(terms: Terms, rules: tuple, by_period: tuple, by_asset: tuple) -> list[Array]:
    stacks = jax.vmap(lambda rows: terms(*rows, *by_asset))(by_period)
    return [total(stack, axis=0) for (total, _, _), stack in zip(rules, stacks, strict=True)]


def _in_groups(terms: Terms, rules: tuple, by_period: tuple, by_asset: tuple) -> list[Array]:
    """XLA's CPU reductions are slow across rows, but it fuses a few rows that are written out."""

    @jax.jit
    def add_row(i: Any, totals: list[Array]) -> list[Array]:
        pick = partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
        row = terms(*jax.tree.map(lambda array: pick(array, i), by_period), *by_asset)
        return [rule[1](*pair) for rule, *pair in zip(rules, totals, row, strict=True)]

    panel = by_period[0]
    empty = [jnp.full(panel.shape[1], value, panel.dtype) for _, _, value in rules]
    return lax.fori_loop(0, len(panel), add_row, empty, unroll=_GROUP)


def _reduced(terms: Terms, rules: tuple, by_period: tuple, by_asset: tuple) -> list[Array]:
    at_once, in_groups = partial(_at_once, terms, rules), partial(_in_groups, terms, rules)
    if by_period[0].shape[1] < _WIDE:
        return at_once(by_period, by_asset)
    return lax.platform_dependent(by_period, by_asset, cpu=in_groups, default=at_once)


def _square(row: Array, seen: Any, weight: Any, level: Any, centre: Any) -> tuple[Array]:
    if centre is not None:
        row = row - (centre if level is None else level * centre)
    square = row * row
    for factor in (seen, weight):
        square = square if factor is None else square * factor
    return (square,)


@jax.custom_jvp
def _sum_squares(by_period: tuple, by_asset: tuple) -> Array:
    return _reduced(_square, (_SUM,), by_period, by_asset)[0]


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
        return _at_once(_square, (_SUM,), *data)[0]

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
    counts, highest, negated = _reduced(_extremes, (_SUM, _MAXIMUM, _MAXIMUM), data, ())
    return counts, jnp.where(counts > 0, highest + negated, 0)
