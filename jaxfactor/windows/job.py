"""What is to be fitted in each window: the part known when compiling, and the data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.estimators.ipca import IPCA, exposed_to
from jaxfactor.estimators.record import Estimator
from jaxfactor.estimators.time_series import decay


class Data(NamedTuple):
    """Consecutive periods, the options that are numbers, and the values to sweep."""

    returns: Float[Any, "L N"]
    by_period: dict[str, Any]
    options: dict[str, Any]
    grid: dict[str, Any]

    def rows(self, first: Any, count: int) -> "Data":
        """Some consecutive periods."""

        def cut(array: Any) -> Any:
            if isinstance(first, int):
                return array[first : first + count]
            return lax.dynamic_slice_in_dim(array, first, count)

        return self._replace(returns=cut(self.returns), by_period=jax.tree.map(cut, self.by_period))


@dataclass(frozen=True)
class Job:
    """An estimator with its static options, and the shape of its windows."""

    estimator: Estimator
    static: tuple[tuple[str, Any], ...]
    window: int
    step: int
    fingerprint: object = None  # Of a user's function, which may read what has since changed.

    def settings(self, data: Data) -> dict[str, Any]:
        """Every option that the estimator is given."""
        return dict(self.static) | data.options | data.by_period

    def fit(self, data: Data, **swept: Any) -> Any:
        """The estimator on one window. Two options work even where it does not take them."""
        options, returns = self.settings(data) | swept, data.returns
        if "half_life" in options and not self.estimator.takes("half_life"):
            fading = decay(len(returns), options.pop("half_life"), returns.dtype)
            given = options.get("period_weights")
            options["period_weights"] = fading if given is None else fading * given
        if "min_periods" in options and not self.estimator.takes("min_periods"):
            enough = jnp.sum(~jnp.isnan(returns), axis=0) >= options.pop("min_periods")
            returns = jnp.where(enough[None, :], returns, jnp.nan)
        return self.estimator.fit(returns, **options)

    def in_period(self, model: Any, data: Data, row: Any) -> Any:
        """The model for a later period. `ipca` takes the characteristics known before it."""
        if self.estimator is not IPCA or "characteristics" not in data.by_period:
            return model
        row = row - (dict(self.static)["lag"] or 0)
        known = data.rows(jnp.maximum(row, 0), 1).by_period["characteristics"][0]
        return exposed_to(model, jnp.where(row < 0, jnp.nan, known))


def sweep(
    function: Callable[..., Any], grid: Mapping[str, Array], mapper: Callable[[Any, Any], Any]
) -> Any:
    """`function` at every combination of the values, with a leading axis for each name, sorted."""
    if not grid:
        return function()
    names = sorted(grid)
    points = jnp.meshgrid(*(grid[name] for name in names), indexing="ij")
    flat = {name: values.ravel() for name, values in zip(names, points, strict=True)}
    results = mapper(lambda point: function(**point), flat)
    return jax.tree.map(lambda leaf: leaf.reshape(points[0].shape + leaf.shape[1:]), results)
