"""Reducing a panel down its columns."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfactor.kernels.numerics.cpu.choice import on_cpu_only
from jaxfactor.kernels.numerics.dense import get_row

Terms = Callable[..., list[Array]]  # Takes one period of each `by_period`, and then `by_asset`.

_WIDE = 200  # With fewer columns, a trip of the loop costs more than its rows.
_GROUP = 4


def at_once(terms: Terms, maxima: int, by_period: tuple, by_asset: tuple) -> list[Array]:
    """One reduction for each term."""
    stacks = jax.vmap(lambda rows: terms(*rows, *by_asset))(by_period)
    return [(jnp.nanmax if j < maxima else jnp.sum)(x, axis=0) for j, x in enumerate(stacks)]


def in_groups(terms: Terms, maxima: int, by_period: tuple, by_asset: tuple) -> list[Array]:
    """XLA's CPU reductions are slow across rows, but it fuses a few rows that are written out."""

    def of_row(i: Array | int) -> list[Array]:
        return terms(*jax.tree.map(lambda array: get_row(array, i), by_period), *by_asset)

    @jax.jit
    def add_row(i: Array, totals: list[Array]) -> list[Array]:
        pairs = enumerate(zip(totals, of_row(i), strict=True))
        return [jnp.where(b > a, b, a) if j < maxima else a + b for j, (a, b) in pairs]

    shapes, periods = jax.eval_shape(of_row, 0), len(by_period[0])
    empty = [jnp.full_like(x, -jnp.inf if j < maxima else 0) for j, x in enumerate(shapes)]
    group = next(size for size in range(_GROUP, 0, -1) if periods % size == 0)
    return lax.fori_loop(0, periods, add_row, empty, unroll=group)


def reduce_periods(terms: Terms, maxima: int, by_period: tuple, by_asset: tuple) -> list[Array]:
    """Over the periods, the highest values of the first `maxima` terms, and the others' sums."""
    plain = partial(at_once, terms, maxima)
    if by_period[0].shape[1] < _WIDE:
        return plain(by_period, by_asset)
    return on_cpu_only(partial(in_groups, terms, maxima), plain, by_period, by_asset)
