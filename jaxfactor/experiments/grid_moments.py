"""The moments of a Monte Carlo design, as arrays and as a table."""

from typing import Any, Self

import jax
import numpy as np
import pandas as pd

from jaxfactor.experiments.leaves import numbers_by_name
from jaxfactor.experiments.tally import Moments


@jax.tree_util.register_pytree_with_keys_class
class GridMoments(Moments):
    """`Moments` at every point of a grid. Each array, `failed` too, starts with the grid's axes.

    Attributes:
        grid: The labels along each axis, under its name.
    """

    grid: dict[str, list[Any]]

    @classmethod
    def of(cls, moments: Any, grid: Any) -> Self:
        """Five fields like those of `Moments`, with the labels of their axes."""
        result = cls(*moments)
        result.grid = {name: list(labels) for name, labels in dict(grid).items()}
        return result

    def _replace(self, **changes: Any) -> Self:
        return self.of(Moments(*self)._replace(**changes), self.grid)

    def tree_flatten_with_keys(self) -> tuple[list[Any], Any]:
        """The fields are a pytree's children, and the labels are static."""
        fields = [(jax.tree_util.GetAttrKey(x), getattr(self, x)) for x in self._fields]
        return fields, tuple((name, tuple(labels)) for name, labels in self.grid.items())

    @classmethod
    def tree_unflatten(cls, grid: Any, fields: Any) -> Self:
        """Undo `tree_flatten_with_keys`."""
        return cls.of(fields, grid)

    def to_frame(self) -> pd.DataFrame:
        """A row for each point, with `mean`, `std`, `se` and `count`.

        Unless the experiment gives one bare number, each of those has a column for every output.
        """
        levels = [pd.Index(labels, name=name) for name, labels in self.grid.items()]
        points = pd.MultiIndex.from_product(levels) if len(levels) > 1 else levels[0]
        first = jax.tree.map(lambda x: np.asarray(x)[(0,) * len(levels)], self.mean)
        outputs = numbers_by_name(first, "output").index
        tables = {}
        for name in ("mean", "std", "se", "count"):
            leaves = jax.tree.leaves(getattr(self, name))
            numbers = np.hstack([np.reshape(x, (len(points), -1)) for x in leaves])
            tables[name] = pd.DataFrame(numbers, points, outputs)
        table = pd.concat(tables, axis=1)
        return table.droplevel("output", axis=1) if isinstance(first, np.generic) else table

    def summary(self) -> str:
        """The number of failures at all the points and the table of moments, for printing."""
        table = self.to_frame().to_string(max_rows=60, max_cols=24)
        return f"Failed replications: {np.sum(self.failed):,}\n\n{table}"
