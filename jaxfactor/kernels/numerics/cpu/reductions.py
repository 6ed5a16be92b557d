"""Reducing a panel down its columns."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfactor.kernels.numerics.cpu.choice import on_cpu_only

# Takes one period of each array in `by_period`, then those in `by_asset`.
Terms = Callable[..., tuple[Array, ...]]

_WIDE = 200  # With fewer columns, a trip of the loop costs more than its rows.
_GROUP = 6


class Reduction(NamedTuple):
    """How to reduce a stack, how to take in one more row, and what to start from."""

    of_stack: Callable[..., Array]
    combine: Callable[[Array, Array], Array]
    start: float


SUM = Reduction(jnp.sum, jnp.add, 0)
MAXIMUM = Reduction(jnp.nanmax, lambda most, new: jnp.where(new > most, new, most), -jnp.inf)


def at_once(
    terms: Terms, rules: tuple[Reduction, ...], by_period: tuple, by_asset: tuple
) -> list[Array]:
    """One reduction for each term."""
    stacks = jax.vmap(lambda rows: terms(*rows, *by_asset))(by_period)
    return [rule.of_stack(stack, axis=0) for rule, stack in zip(rules, stacks, strict=True)]


def in_groups(
    terms: Terms, rules: tuple[Reduction, ...], by_period: tuple, by_asset: tuple
) -> list[Array]:
    """XLA's CPU reductions are slow across rows, but it fuses a few rows that are written out."""

    @jax.jit
    def add_row(i: Any, totals: list[Array]) -> list[Array]:
        pick = partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
        row = terms(*jax.tree.map(lambda array: pick(array, i), by_period), *by_asset)
        return [rule.combine(*pair) for rule, *pair in zip(rules, totals, row, strict=True)]

    panel = by_period[0]
    empty = [jnp.full(panel.shape[1], rule.start, panel.dtype) for rule in rules]
    # Without the barrier, the rows left over from the groups are compiled into every consumer.
    return lax.optimization_barrier(lax.fori_loop(0, len(panel), add_row, empty, unroll=_GROUP))


def reduce_periods(
    terms: Terms, rules: tuple[Reduction, ...], by_period: tuple, by_asset: tuple
) -> list[Array]:
    """Each of some terms of a period, reduced over the periods by its rule."""
    plain = partial(at_once, terms, rules)
    if by_period[0].shape[1] < _WIDE:
        return plain(by_period, by_asset)
    return on_cpu_only(partial(in_groups, terms, rules), plain, by_period, by_asset)
