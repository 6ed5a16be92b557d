"""Collecting replications as they arrive: all of them, or only their moments."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxfactor.experiments.leaves import numbers_by_name
from jaxfactor.kernels.model.axes import is_our_result
from jaxfactor.kernels.model.status import Status


class Moments(NamedTuple):
    """A reduced Monte Carlo run. Each field but the last has the experiment's own structure.

    Attributes:
        mean: The mean of each output, over the replications in which it did not fail.
        std: The standard deviation of each output.
        se: The standard error of the mean.
        count: The number of those replications.
        failed: The number of replications in which anything failed.
    """

    mean: Any
    std: Any
    se: Any
    count: Any
    failed: int

    def to_frame(self) -> pd.DataFrame:
        """A row for each number that the experiment gives: `mean`, `std`, `se` and `count`."""
        columns = {"mean": self.mean, "std": self.std, "se": self.se, "count": self.count}
        return pd.DataFrame({name: numbers_by_name(x, "output") for name, x in columns.items()})

    def summary(self) -> str:
        """The number of failures and the table of moments, for printing."""
        return f"Failed replications: {self.failed:,}\n\n{self.to_frame().to_string(max_rows=60)}"


_SOUND = [x for x in Status if x.has_result and x not in (Status.MAX_ITER, Status.DIVERGED)]


def _entry(node: Any, name: str) -> Any:
    return node.get(name) if isinstance(node, Mapping) else getattr(node, name, None)


def _flag(node: Any) -> Any:
    """Whether a part says that it succeeded, by `converged` or by a result's `status`."""
    flag = _entry(node, "converged")
    if flag is None and is_our_result(node) and _entry(node, "status") is not None:
        return np.isin(node.status, _SOUND)
    return flag


def _statuses(rows: Any) -> Counter[str]:
    """How many replications met each status but OK, in a result or under a dict's "status"."""
    codes = [
        leaf.reshape(len(leaf), -1)
        for path, leaf in jax.tree.leaves_with_path(rows)
        if jax.tree_util.keystr(path[-1:], simple=True) == "status" and leaf.dtype == np.int32
    ]
    met = np.hstack(codes) if codes else np.zeros((0, 0))
    known = (Status(int(code)) for code in np.unique(met) if code in list(Status) and code)
    return Counter({code.name: int((met == code).any(axis=1).sum()) for code in known})


def _any_by_row(flags: np.ndarray) -> Any:
    return flags.reshape(len(flags), -1).any(axis=1)


def _judge(rows: Any) -> tuple[list[np.ndarray], np.ndarray]:
    """Which numbers of each leaf count, and which replications failed.

    A part that says whether it succeeded is taken at its word, since it may hold NaN for an
    asset that was left out. Elsewhere, a number that is not finite is a failure.
    """
    usable, failed = [], []
    for part in jax.tree.leaves(rows, is_leaf=lambda node: _flag(node) is not None):
        if _flag(part) is None:
            usable.append(np.isfinite(part))
            failed.append(_any_by_row(~usable[-1]))
            continue
        converged = np.asarray(_flag(part), bool)
        failed.append(_any_by_row(~converged))
        for leaf in jax.tree.leaves(part):
            flag = converged if leaf.shape[: converged.ndim] == converged.shape else ~failed[-1]
            flag = flag.reshape(flag.shape + (1,) * (leaf.ndim - flag.ndim))
            usable.append(np.isfinite(leaf) & (flag | (leaf is _entry(part, "converged"))))
    return usable, np.any(failed, axis=0)


class Tally:
    """What a run has so far. It is the same however the replications were chunked.

    In a sweep, each result has a leading axis over points of a grid, which are judged one by one.

    Attributes:
        points: The number of those points, or else 1.
        done: The replications added.
        failed: How many of them failed: in a sweep, at each point.
        statuses: How many of them met each status but OK, by its name, over all the points.
        arrays: For each leaf, its rows, or its shift, count, sum and sum of squares.
        first: The leaves of the first replications, by which a checkpoint is recognised.
    """

    def __init__(
        self, shapes: Any, replications: int, reduce: bool, is_sweep: bool = False
    ) -> None:
        leaves = jax.tree.leaves(shapes)
        self._structure: Any = jax.tree.structure(shapes)
        self.reduce, self.done, self._is_sweep = reduce, 0, is_sweep
        self.points = leaves[0].shape[0] if is_sweep else 1
        self.failed: Any = np.zeros(self.points, int) if is_sweep else 0
        self.statuses: Counter[str] = Counter()
        self.first: list[np.ndarray] = []
        self.arrays = [
            np.zeros((4, *x.shape)) if reduce else np.zeros((replications, *x.shape), x.dtype)
            for x in leaves
        ]

    def add(self, rows: Any) -> int:
        """Take in the next replications, and say how many they were."""
        leaves = jax.tree.leaves(rows)
        count = len(leaves[0])
        if self._is_sweep:
            rows = jax.tree.map(lambda x: x.reshape(count * self.points, *x.shape[2:]), rows)
        usable, failed = _judge(rows)
        usable = [flags.reshape(leaf.shape) for flags, leaf in zip(usable, leaves, strict=True)]
        self.statuses += _statuses(rows)
        self.first = self.first or [leaf[:16] for leaf in leaves]
        for held, leaf, counts in zip(self.arrays, leaves, usable, strict=True):
            if not self.reduce:
                held[self.done : self.done + count] = leaf
                continue
            # Sums about the first usable value, added one by one, are exact to the same bits.
            earliest = np.take_along_axis(leaf, counts.argmax(axis=0)[None], axis=0)[0]
            held[0] = np.where((held[1] == 0) & counts.any(axis=0), earliest, held[0])
            deviations = np.where(counts, leaf - held[0], 0)
            terms = np.stack([counts, deviations, deviations**2], axis=1)
            held[1:] = np.add.accumulate(np.concatenate([held[None, 1:], terms]))[-1]
        self.failed += failed.reshape(count, -1).sum(0) if self._is_sweep else int(failed.sum())
        self.done += count
        return count

    def result(self) -> Any:
        """The experiment's tree with a leading axis, or its `Moments`."""
        if not self.reduce:
            return self._structure.unflatten(self.arrays)
        parts = []
        for shift, count, total, squares in self.arrays:
            with np.errstate(invalid="ignore", divide="ignore"):
                variance = np.maximum(squares - total**2 / count, 0) / (count - 1)
                mean, error = shift + total / count, np.sqrt(variance / count)
            parts.append((mean, np.sqrt(variance), error, count.astype(int)))
        mean, std, error, count = map(self._structure.unflatten, zip(*parts, strict=True))
        return Moments(mean, std, error, count, self.failed)
