"""Joining the segments' results as they come."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfactor.runtime.compiling import Compiled
from jaxfactor.windows import following
from jaxfactor.windows.living import Living, asset_dimensions

_follow = Compiled(following.follow, static_argnums=(0, 1))
_find_bases = Compiled(following.find_bases, static_argnums=0)


class Part(NamedTuple):
    """A segment's results, of which the first few repeat those of the one before."""

    results: Any
    repeats: int
    living: Living | None = None


class OnDevice:
    """Aligns the segments as they come, and joins them where they were computed."""

    def __init__(self, align: str | None, fields: Any) -> None:
        self.done, self._align, self._fields = 0, align, fields
        self._state: Any = None
        self._parts: list[Any] = []

    def add(self, part: Part) -> None:
        """Take in the next segment, or nothing if that fails."""
        state = self._state if self.done else following.first_state(part.results, self._align)
        state, results = _follow(self._align, self._fields, state, part.results, part.repeats)
        new = jax.block_until_ready(jax.tree.map(lambda leaf: leaf[part.repeats :], results))
        self._state, self._parts = state, [*self._parts, new]
        self.done += len(jax.tree.leaves(new)[0])

    def result(self) -> Any:
        """Every window's."""
        return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *self._parts)


def _turn(name: str, values: np.ndarray, bases: np.ndarray, out: np.ndarray | None) -> np.ndarray:
    """`change_basis` of one field, which can be done while it is copied."""
    if name == "factor_mean":
        return np.einsum("...k,...kj->...j", values, bases, out=out)
    if name == "exposures":
        return np.matmul(values, bases[..., None, :, :], out=out)
    return np.matmul(bases.mT @ values if name == "factor_covariance" else values, bases, out=out)


class OnHost:
    """Aligns the segments as they come, and copies them into NumPy arrays."""

    def __init__(self, align: str | None, fields: Any, windows: int) -> None:
        self.done, self._align, self._fields, self._windows = 0, align, fields, windows
        self._state: Any = None
        self._whole: Any = None

    def _bases(self, results: Any, repeats: int, living: Living | None) -> tuple[Any, Any]:
        state = self._state if self.done else following.first_state(results, self._align)
        if state is None:
            return None, None
        state = living.narrowed(state, 0) if living and self.done else np.asarray(state)
        state, bases = map(np.asarray, _find_bases(self._align, state, results.loadings, repeats))
        return state.take(living.places(), axis=-1) if living else state, bases[repeats:]

    def _blank(self, leaf: Any, axis: int | None, living: Living | None) -> np.ndarray:
        shape = [self._windows, *leaf.shape[1:]]
        if living and axis is not None:
            shape[axis] = living.assets
        return np.empty(shape, leaf.dtype)

    def add(self, part: Part) -> None:
        """Take in the next segment, or nothing if that fails."""
        results, repeats, living = part
        state, bases = self._bases(*part)
        results = results if self._fields is None else following.only(results, self._fields)
        leaves, tree = jax.tree.flatten_with_path(results)
        axes = asset_dimensions(results) if living else [None] * len(leaves)
        if self._whole is None:
            blanks = (
                self._blank(x, axis, living) for (_, x), axis in zip(leaves, axes, strict=True)
            )
            self._whole = jax.tree.unflatten(tree, blanks)
        for held, (path, leaf), axis in zip(
            jax.tree.leaves(self._whole), leaves, axes, strict=True
        ):
            new = np.asarray(leaf)[repeats:]
            target = held[self.done : self.done + len(new)]
            if bases is not None and path[0].name in following.TURNING:
                new = _turn(path[0].name, new, bases, target if axis is None else None)
            if living and axis is not None:
                new.take(living.places(), axis, target, "clip")
            elif new is not target:
                target[...] = new
        self._state = state
        self.done += len(new)

    def result(self) -> Any:
        """Every window's."""
        return self._whole
