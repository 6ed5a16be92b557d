"""Joining, on the host, the results of segments that a CPU's threads computed."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxfactor.kernels.model.bases import TURNING, anchors
from jaxfactor.kernels.model.concerns import concerns_of
from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.runtime.compiling import Compiled
from jaxfactor.kernels.runtime.plan import path_for
from jaxfactor.kernels.runtime.size_classes import leading
from jaxfactor.kernels.windows import alignment
from jaxfactor.kernels.windows.active_assets import ActiveAssets, asset_dimensions

_find_bases = Compiled(alignment.find_bases, static_argnums=(0, 1))
BY_FACTOR = ("loadings", "factor_weights")


def with_tables(results: Any, change: Callable[[Any], Any]) -> Any:
    """Models with a change to their large tables. Any other results stay as they are."""
    if not isinstance(results, FactorModel):
        return results
    return replace(results, **jax.tree.map(change, {x: getattr(results, x) for x in BY_FACTOR}))


def transposed(results: Any) -> Any:
    """Models with a row for each factor in their large tables, as kernels compute them, or back."""
    return with_tables(results, lambda table: table.mT)


class Part(NamedTuple):
    """A segment's results, of which the first few repeat those of the one before."""

    results: Any
    repeats: int
    active: ActiveAssets | None = None


def _turn(name: str, values: np.ndarray, bases: np.ndarray, out: np.ndarray | None) -> np.ndarray:
    """Rotate one field into the aligned basis of the factors, while it is being copied."""
    if name in BY_FACTOR:
        return np.matmul(bases.mT, values, out=out)
    if name == "factor_mean":
        return np.einsum("...k,...kj->...j", values, bases, out=out)
    if name == "exposures":
        return np.matmul(values, bases[..., None, :, :], out=out)
    return np.matmul(bases.mT @ values if name == "factor_covariance" else values, bases, out=out)


class OnHost:
    """Aligns the segments as they come, and copies them into NumPy arrays.

    The segments are `transposed`. Their large tables are stored factor by factor, as pandas stores
    a table, and are turned while they are copied, so that each number is moved once.

    Args:
        align: The rule of alignment.
        fields: The fields to keep, or None for all.
        windows: The number of windows.
        assets: If some were added to the user's own, how many of a model's to keep.

    Attributes:
        concerns: Each segment's `concerns_of` its models' assets, whichever fields are kept.
    """

    def __init__(self, align: str | None, fields: Any, windows: int, assets: int | None) -> None:
        self.done, self._align, self._fields, self._windows = 0, align, fields, windows
        self._assets = assets
        self._state: Any = None
        self._whole: Any = None
        self.concerns: list[np.ndarray] = []

    def _bases(self, results: Any, repeats: int, active: ActiveAssets | None) -> tuple[Any, Any]:
        state = self._state if self.done else alignment.first_state(results, self._align, np.zeros)
        if state is None:
            return None, None
        state, rows = active.narrowed(state, 0) if active and self.done else state, anchors(results)
        with path_for(rows.size):
            found = _find_bases(self._align, results.observed_count, state, rows, repeats)
        state, bases = map(np.asarray, found)
        return state.take(active.places(), axis=-1) if active else state, bases[repeats:]

    def _blank(self, leaf: Any, name: str, axis: int | None, assets: int) -> np.ndarray:
        shape = [self._windows, *leaf.shape[1:]]
        if axis is not None:
            shape[axis] = assets
        if name not in BY_FACTOR:
            return np.empty(shape, leaf.dtype)
        return np.moveaxis(np.empty([shape.pop(-2), *shape], leaf.dtype), 0, -2)

    def add(self, part: Part, turn: AbstractContextManager[Any]) -> None:
        """Take in the next segment. Only its aligning must wait for its `turn`, not its copying."""
        whole, repeats, active = jax.tree.map(np.asarray, part.results), *part[1:]
        if isinstance(whole, FactorModel):
            flags = np.bitwise_or.reduce(concerns_of(whole), tuple(range(whole.status.ndim)))
            self.concerns.append(flags[active.places()] if active else flags)
        results = whole if self._fields is None else alignment.only(whole, self._fields)
        paths, tree = jax.tree.flatten_with_path(results)
        names = [path[0].name if isinstance(results, FactorModel) else "" for path, _ in paths]
        is_trimmed = self._assets is not None and isinstance(results, FactorModel)
        axes = asset_dimensions(results) if active or is_trimmed else [None] * len(paths)
        leaves = []
        for name, (_, leaf), axis in zip(names, paths, axes, strict=True):
            array, axis = leaf[repeats:], -1 if axis and name in BY_FACTOR else axis
            if axis and not active:
                array, axis = leading(array, axis, self._assets), None
            leaves.append((name, array, axis))
        with turn:
            state, bases = self._bases(transposed(whole), repeats, active)
            if self._whole is None:
                assets = active.assets if active else 0
                blanks = (self._blank(x, name, axis, assets) for name, x, axis in leaves)
                self._whole = jax.tree.unflatten(tree, blanks)
            rows = slice(self.done, self.done + len(leaves[0][1]))
            self._state, self.done = state, rows.stop
        self._store(leaves, rows, bases, active)

    def _store(
        self, leaves: list[Any], rows: slice, bases: Any, active: ActiveAssets | None
    ) -> None:
        for held, (name, new, axis) in zip(jax.tree.leaves(self._whole), leaves, strict=True):
            target = held[rows]
            if bases is not None and name in TURNING:
                new = _turn(name, new, bases, target if axis is None else None)
            if active and axis is not None:
                active.widen(new, axis, target)
            elif new is not target:
                target[...] = new

    def result(self) -> Any:
        """The results of all the windows."""
        return transposed(self._whole)
