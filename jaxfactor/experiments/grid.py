"""The axes of a Monte Carlo design: their values, and the labels that tables give them."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Set
from enum import Enum
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

Point = tuple[int, ...]  # A position along each axis.

_LONGEST_LABEL = 60


class Axis(NamedTuple):
    """One parameter of an experiment.

    Attributes:
        name: The keyword that the experiment takes.
        values: What it is given.
        labels: A distinct number or text for each value.
    """

    name: str
    values: list[Any]
    labels: list[Any]

    def is_of_floats(self) -> bool:
        """Whether there are several values, all of them numbers, and some of them floats."""
        has_floats = any(map(_is_float, self.values))
        are_numbers = all(_is_float(x) or type(x) is int for x in self.values)
        return len(self.values) > 1 and has_floats and are_numbers


class Grid(NamedTuple):
    """Every combination of the values of some axes."""

    axes: tuple[Axis, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return tuple(len(axis.values) for axis in self.axes)

    @property
    def size(self) -> int:
        """The number of points."""
        return math.prod(self.shape)

    def points(self) -> list[Point]:
        """All the points. The last axis changes fastest."""
        return list(itertools.product(*map(range, self.shape)))

    def arguments(self, point: Point) -> dict[str, Any]:
        """What the experiment is given at a point."""
        return {axis.name: axis.values[i] for axis, i in zip(self.axes, point, strict=True)}

    def describe(self, point: Point) -> str:
        """A point as messages name it, such as `assets=100, noise=0.5`."""
        return ", ".join(f"{x.name}={x.labels[i]}" for x, i in zip(self.axes, point, strict=True))

    def labels(self) -> dict[str, list[Any]]:
        """Each axis's labels, under its name."""
        return {axis.name: axis.labels for axis in self.axes}


def _is_float(value: Any) -> bool:
    if isinstance(value, jax.core.Tracer):
        return not value.shape and jnp.issubdtype(value.dtype, jnp.floating)
    return isinstance(value, float)


def _plain(value: Any) -> Any:
    """A known array as NumPy's, which `jit` does not trace, and a known number as Python's."""
    is_array = isinstance(value, np.generic | np.ndarray | jax.Array)
    if not is_array or isinstance(value, jax.core.Tracer):
        return value
    if getattr(value.dtype, "kind", "O") not in "biufU":  # Keys and dates keep their types.
        return value
    return np.asarray(value) if value.shape else value.item()


def _is_its_own_label(value: Any) -> bool:
    return isinstance(value, int | float | str) and not isinstance(value, Enum)


def _label(value: Any) -> Any:
    """A number or a short text that is the same in every process."""
    if _is_its_own_label(value):
        return value
    if isinstance(value, Enum):
        return value.name
    if isinstance(value, jax.core.Tracer):
        return "traced"
    if isinstance(value, partial):
        options = [str(_label(x)) for x in value.args]
        options += [f"{name}={_label(x)}" for name, x in value.keywords.items()]
        return f"{_label(value.func)}({', '.join(options)})"
    text = str(getattr(value, "__name__", value))
    is_unfit = len(text) > _LONGEST_LABEL or "\n" in text or " at 0x" in text
    return type(value).__name__ if is_unfit else text


def _axis(name: Any, given: Any) -> Axis:
    if not isinstance(name, str):
        raise TypeError(f"grid's keys must name the experiment's parameters, and {name!r} cannot.")
    where, given = f"grid[{name!r}]", _plain(given)
    if isinstance(given, Set) and not isinstance(given, type({}.keys())):
        raise TypeError(f"{where} is a set, which has no order. Give a list.")
    is_single = isinstance(given, str | bytes) or getattr(given, "ndim", None) == 0
    if is_single or not isinstance(given, Iterable):
        raise TypeError(f"{where} must be a list of values, such as [{_label(given)!r}].")
    values = [_plain(x) for x in (given.values() if isinstance(given, Mapping) else given)]
    if not values:
        raise ValueError(f"{where} is empty. Give it at least one value.")
    named = [_plain(x) for x in given] if isinstance(given, Mapping) else values
    labels = [_label(x) for x in named]
    for value, count in Counter(filter(_is_its_own_label, named)).items():
        if count > 1:
            raise ValueError(f"{where} has {value!r} more than once.")
    counts = Counter(labels)  # Two functions can have one name, as lambdas do.
    return Axis(name, values, [f"{x} {i}" if counts[x] > 1 else x for i, x in enumerate(labels)])


def as_grid(given: Any) -> Grid:
    """Check the `grid` of `monte_carlo`."""
    if not isinstance(given, Mapping):
        raise TypeError(
            'grid must be a dict of each parameter\'s values, such as {"assets": [100, 500]}, '
            f"not a {type(given).__name__}."
        )
    return Grid(tuple(_axis(name, values) for name, values in given.items()))
