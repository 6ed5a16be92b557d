"""Joining the segments' results as they come."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfactor.runtime.compiling import Compiled
from jaxfactor.windows import following
from jaxfactor.windows.living import Living, asset_dimensions

_follow = Compiled(following.follow, static_argnums=(0, 1))


class Part(NamedTuple):
    """A segment's results, of which the first few repeat those of the one before."""

    results: Any
    repeats: int
    living: Living | None = None


class Collected:
    """Aligns the segments as they come, and joins them on the host or on the device."""

    def __init__(self, windows: int, on_host: bool, align: str | None, fields: Any) -> None:
        self.windows, self.done = windows, 0
        self._on_host, self._align, self._fields = on_host, align, fields
        self._state: Any = None
        self._whole: Any = None
        self._parts: list[Any] = []

    def _aligned(self, results: Any, repeats: int, living: Living | None) -> tuple[Any, Any]:
        state = self._state
        if not self.done:
            state = following.first_state(results, self._align)
        elif state is not None and living:
            state = living.narrowed(state, 0)
        if state is None:
            return None, results if self._fields is None else following.only(results, self._fields)
        state, results = _follow(self._align, self._fields, state, results, repeats)
        return np.asarray(state).take(living.places(), axis=-1) if living else state, results

    def _store(self, results: Any, repeats: int, living: Living | None) -> None:
        leaves, tree = jax.tree.flatten(results)
        dimensions = asset_dimensions(results) if living else [None] * len(leaves)
        if self._whole is None:
            shapes = [[self.windows, *leaf.shape[1:]] for leaf in leaves]
            for shape, dimension in zip(shapes, dimensions, strict=True):
                if living and dimension is not None:
                    shape[dimension] = living.assets
            self._whole = jax.tree.unflatten(
                tree, map(np.empty, shapes, (leaf.dtype for leaf in leaves))
            )
        places = living.places() if living else None
        for held, leaf, axis in zip(jax.tree.leaves(self._whole), leaves, dimensions, strict=True):
            new = np.asarray(leaf)[repeats:]
            target = held[self.done : self.done + len(new)]
            if axis is None or places is None:
                target[...] = new
            else:
                new.take(places, axis, target, "clip")

    def add(self, part: Part) -> None:
        """Take in the next segment, or nothing if that fails."""
        state, results = self._aligned(*part)
        if self._on_host:
            self._store(results, part.repeats, part.living)
        else:
            new = jax.tree.map(lambda leaf: leaf[part.repeats :], results)
            self._parts.append(jax.block_until_ready(new))
        self._state = state
        self.done += len(jax.tree.leaves(results)[0]) - part.repeats

    def result(self) -> Any:
        """Every window's."""
        if self._on_host:
            return self._whole
        return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *self._parts)
