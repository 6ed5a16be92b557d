"""Finishing the segments' results on an accelerator, so that the host has only to fetch them."""

from collections.abc import Iterator
from functools import partial
from itertools import chain
from types import SimpleNamespace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfactor.kernels.model.concerns import concerns_of
from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.runtime.compiling import Compiled
from jaxfactor.kernels.runtime.threads import in_order
from jaxfactor.kernels.windows import alignment
from jaxfactor.kernels.windows.collecting import Part, with_tables

_FETCHING_THREADS = 2  # One waits for its transfer while the other copies.
_first_state = Compiled(alignment.first_state, static_argnums=1)


class Finished(NamedTuple):
    """A segment's aligned results. After its first `repeats`, they are these `rows` of all."""

    results: Any
    repeats: int
    rows: slice


@partial(Compiled, static_argnums=(0, 1, 2))
def _finish(
    align: str | None, fields: Any, for_host: bool, state: Any, results: Any, repeats: int
) -> tuple[Any, Any, Array | None]:
    concerns = None
    if for_host and isinstance(results, FactorModel):
        flags = concerns_of(results)
        concerns = lax.reduce_or(flags, range(flags.ndim - 1))
    state, results = alignment.follow(align, fields, state, results, repeats)
    if for_host:  # pandas stores a table factor by factor, and takes such an array with no copy.
        results = with_tables(results, lambda table: jnp.moveaxis(table, -1, 0))
    return state, results, concerns


class OnDevice:
    """Aligns the segments as they come, and keeps the fields that are wanted.

    Attributes:
        done: The windows finished so far.
        concerns: If the results are `for_host`, each segment's `concerns_of` its models' assets.
    """

    def __init__(self, align: str | None, fields: Any, for_host: bool) -> None:
        self.done, self._align, self._settings = 0, align, (align, fields, for_host)
        self._state: Any = None
        self.concerns: list[Array] = []

    def finish(self, part: Part) -> Finished:
        """Take in the next segment, or nothing if that fails."""
        state = self._state
        if not self.done:  # Tied to the device as later states are, it shares their program.
            place = jax.tree.leaves(part.results)[0].sharding
            state = jax.device_put(_first_state(part.results, self._align), place)
        found = _finish(*self._settings, state, part.results, part.repeats)
        self._state, results, concerns = jax.block_until_ready(found)
        self.concerns += [] if concerns is None else [concerns]
        first = self.done
        self.done += len(jax.tree.leaves(part.results)[0]) - part.repeats
        return Finished(results, part.repeats, slice(first, self.done))


def joined(segments: Iterator[Finished]) -> Any:
    """The results of all the windows, where they were computed."""

    def new_rows(segment: Finished) -> Any:
        return jax.tree.map(lambda leaf: leaf[segment.repeats :], segment.results)

    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *map(new_rows, segments))


def _taken_over(array: Array) -> np.ndarray:
    """The host's copy of an array that nothing else refers to, which may therefore be written."""
    view = np.asarray(array)
    interface = view.__array_interface__ | {"data": (view.ctypes.data, False)}
    return np.asarray(SimpleNamespace(__array_interface__=interface, owner=view)).view(view.dtype)


def _on_host(results: Any) -> Any:
    for leaf in jax.tree.leaves(results):
        leaf.copy_to_host_async()
    return with_tables(jax.tree.map(_taken_over, results), lambda table: np.moveaxis(table, 0, -1))


def fetched(segments: Iterator[Finished], windows: int) -> Any:
    """The results of all the windows as NumPy arrays. Only several segments need to be copied.

    Other threads fetch each segment while this one has the device compute the next.
    """
    first = next(segments)
    if first.rows.stop == windows:
        return _on_host(first.results)
    # These take up no memory, and have the shapes and the order of axes that fetching will give.
    blanks = jax.tree.map(lambda leaf: np.empty(leaf.shape, leaf.dtype), first.results)
    blanks = with_tables(blanks, lambda table: np.moveaxis(table, 0, -1))
    whole = jax.tree.map(lambda x: np.empty_like(x, shape=(windows, *x.shape[1:])), blanks)

    def store(segment: Finished) -> None:
        leaves = jax.tree.leaves(_on_host(segment.results))
        for held, new in zip(jax.tree.leaves(whole), leaves, strict=True):
            held[segment.rows] = new[segment.repeats :]

    list(in_order(store, chain([first], segments), _FETCHING_THREADS))
    return whole
