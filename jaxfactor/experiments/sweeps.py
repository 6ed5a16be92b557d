"""Cutting a grid into sweeps, whose points share one program, and joining their results."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfactor.experiments.grid import Grid, Point
from jaxfactor.kernels.runtime.batching import footprint, map_batched
from jaxfactor.kernels.runtime.tracing import Program, sweeping, traced_anew


class Sweep(NamedTuple):
    """Points that differ only in floats that the experiment can take traced.

    Attributes:
        points: The points, in the grid's order.
        program: The experiment, as a function of a key and of a list of those floats.
        floats: For each of those floats, its value at every point.
    """

    points: list[Point]
    program: Program
    floats: list[list[Any]]

    def experiment(self, memory: float) -> Callable[[Array], Any]:
        """A function of a key alone, whose results have a leading axis over the points."""

        def at_every_point(key: Array) -> Any:
            if not self.floats:
                return jax.tree.map(lambda x: jnp.asarray(x)[None], self.program(key, []))
            columns = [_as_array(column) for column in self.floats]
            return map_batched(partial(self.program, key), columns, memory)

        return at_every_point

    def most_lanes(self, memory: float) -> int:
        """How many replications side by side make a batch as wide as that of a single point."""
        return max(1, footprint(self.program.steps.jaxpr).lanes(memory) // len(self.points))


def _is_traced(column: list[Any]) -> bool:
    return any(isinstance(x, jax.core.Tracer) for x in column)


def _as_array(column: list[Any]) -> Any:
    dtype = jax.dtypes.canonicalize_dtype(float)
    if _is_traced(column):
        return jnp.stack([jnp.asarray(x, dtype) for x in column])
    return np.asarray(column, dtype)


@contextmanager
def _at(grid: Grid, point: Point) -> Iterator[None]:
    """A context in which any error names a point."""
    try:
        yield
    except Exception as error:
        error.add_note(f"This was at the grid's point {grid.describe(point)}.")
        raise


def _grouped(points: list[Point], free: list[int]) -> list[list[Point]]:
    """The points, in groups that differ only along the `free` axes."""
    groups = defaultdict(list)
    for point in points:
        groups[tuple(x for axis, x in enumerate(point) if axis not in free)].append(point)
    return list(groups.values())


class _Tracer:
    """Traces an experiment at points of a grid, with the floats of the `free` axes unknown."""

    def __init__(self, experiment: Callable[..., Any], grid: Grid, key: Array) -> None:
        self._experiment, self._grid, self._key = experiment, grid, key

    def _call(self, point: Point, free: list[int], key: Array, floats: list[Any]) -> Any:
        given = {self._grid.axes[axis].name: x for axis, x in zip(free, floats, strict=True)}
        with sweeping(bool(free) and not any(_is_traced(x.values) for x in self._grid.axes)):
            return self._experiment(key, **self._grid.arguments(point) | given)

    def _attempt(self, point: Point, free: list[int]) -> Program | None:
        """The program, unless the experiment must know one of the floats."""
        try:
            return traced_anew(partial(self._call, point, free), self._key, [0.0] * len(free))
        except Exception:  # An error with any other cause comes again when the floats are known.
            if not free:
                raise
            return None

    def _check_ends(self, points: list[Point], free: list[int]) -> None:
        """Let the experiment refuse the lowest or highest floats, as it cannot a traced one."""
        axes = [self._grid.axes[axis].values for axis in free]
        if not axes or any(map(_is_traced, axes)):
            return
        for choose in (np.argmin, np.argmax):
            ends = {axis: int(choose(values)) for axis, values in zip(free, axes, strict=True)}
            point = tuple(ends.get(axis, i) for axis, i in enumerate(points[0]))
            floats = [float(values[i]) for values, i in zip(axes, ends.values(), strict=True)]
            with _at(self._grid, point):
                jax.eval_shape(partial(self._call, point, free, floats=floats), self._key)

    def sweeps(self, points: list[Point], free: list[int]) -> list[Sweep]:
        """One sweep of points that differ along the `free` axes, or more if a float is needed."""
        with _at(self._grid, points[0]):
            program = self._attempt(points[0], free)
        if program is None:
            fewer = [x for x in free if len(free) > 1 and self._attempt(points[0], [x])]
            fewer = fewer if fewer != free else free[1:]
            return [x for group in _grouped(points, fewer) for x in self.sweeps(group, fewer)]
        self._check_ends(points, free)
        floats = [[self._grid.axes[axis].values[x[axis]] for x in points] for axis in free]
        return [Sweep(points, program, floats)]


def _require_alike(grid: Grid, first: Sweep, other: Sweep) -> None:
    """Refuse results that cannot go in one array."""
    here, there = (grid.describe(x.points[0]) for x in (first, other))
    shapes, others = (
        {
            jax.tree_util.keystr(path, simple=True, separator="."): leaf.shape
            for path, leaf in jax.tree.leaves_with_path(x.program.steps.shapes)
        }
        for x in (first, other)
    )
    for name in shapes | others:
        if shapes.get(name) != others.get(name):
            found = [f"of shape {x[name]}" if name in x else "absent" for x in (shapes, others)]
            raise ValueError(
                f"The experiment's {f'output {name!r}' if name else 'bare array'} is {found[0]} at "
                f"{here}, but {found[1]} at {there}. Every point must give the same outputs in "
                "the same shapes: return a summary, such as a mean, or run each size by itself."
            )
    if first.program.steps.outputs != other.program.steps.outputs:
        raise ValueError(
            f"The experiment gives different kinds of result at {here} and at {there}, such as "
            "models of two methods. Return a dict of the arrays that you need."
        )


def sweeps_of(experiment: Callable[..., Any], grid: Grid, key: Array) -> list[Sweep]:
    """Trace `experiment(key, **point)` over a grid, as few programs as it allows."""
    free = [i for i, axis in enumerate(grid.axes) if axis.is_of_floats()]
    tracer, sweeps = _Tracer(experiment, grid, key), list[Sweep]()
    for group in _grouped(grid.points(), free):
        for sweep in tracer.sweeps(group, free):
            sweeps.append(sweep)
            _require_alike(grid, sweeps[0], sweep)
    return sweeps


def on_grid(grid: Grid, sweeps: Sequence[Sweep], results: Sequence[Any], axis: int) -> Any:
    """One tree from that of each sweep, with the grid's axes in place of `axis`."""
    places = np.ravel_multi_index(np.transpose([x for s in sweeps for x in s.points]), grid.shape)

    def join(*parts: Any) -> Any:
        library = np if isinstance(parts[0], np.ndarray) else jnp
        dtype = np.result_type(*(part.dtype for part in parts))
        dtype = dtype if library is np else jax.dtypes.canonicalize_dtype(dtype)
        whole = parts[0] if len(parts) == 1 else library.concatenate(parts, axis, dtype=dtype)
        if (np.diff(places) < 0).any():
            whole = library.take(whole, np.argsort(places), axis)
        return whole.reshape(*whole.shape[:axis], *grid.shape, *whole.shape[axis + 1 :])

    return jax.tree.map(join, *results)
