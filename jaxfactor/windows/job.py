"""What is to be fitted in each window: the part known when compiling, and the data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxfactor.estimators.ipca import IPCA, exposed_to
from jaxfactor.estimators.record import Estimator
from jaxfactor.estimators.time_series import decay
from jaxfactor.model.lifetimes import filled_zeros

BY_ASSET = ("exposures", "characteristics")


class Data(NamedTuple):
    """Consecutive periods, the options that are numbers, and the values to sweep.

    Attributes:
        by_period: A table of exposures may have one more row, for the period after the last.
        is_trading: For a portfolio, `lifetimes.is_trading`. None if every asset always is.
        fitted: The results of a user's function that was called on the host, by window and grid.
        first: The row of the whole sample at which these periods start, if there are such results.
    """

    returns: Float[Any, "L N"]
    by_period: dict[str, Any]
    options: dict[str, Any]
    grid: dict[str, Any]
    is_trading: Bool[Any, "L N"] | None = None
    fitted: Any = None
    first: Any = None

    def rows(self, first: Any, count: int) -> "Data":
        """Some consecutive periods."""

        def cut(array: Any) -> Any:
            length = count + len(array) - len(self.returns)
            if isinstance(first, int):
                return array[first : first + length]
            return lax.dynamic_slice_in_dim(array, first, length)

        returns, by_period, is_trading = jax.tree.map(
            cut, (self.returns, self.by_period, self.is_trading)
        )
        start = self.first
        if start is not None:
            start = start + (np.int32(first) if isinstance(first, int) else first.astype("int32"))
        return self._replace(
            returns=returns, by_period=by_period, is_trading=is_trading, first=start
        )


@dataclass(frozen=True)
class Job:
    """An estimator with its static options, and the shape of its windows."""

    estimator: Estimator
    static: tuple[tuple[str, Any], ...]
    window: int
    step: int
    fingerprint: object = None  # Of a user's function, which may read what has since changed.
    drops_zeros: bool = False  # Whether a window may start or end in filled zeros.

    def settings(self, data: Data) -> dict[str, Any]:
        """Every option that the estimator is given."""
        return dict(self.static) | data.options | data.by_period

    def window_of(self, data: Data, number: Any) -> Data:
        """The data of one window, as a single call would take it."""
        window = data.rows(number * self.step, self.window)
        if not self.drops_zeros:
            return window
        returns = jnp.asarray(window.returns)
        return window._replace(returns=jnp.where(filled_zeros(returns), jnp.nan, returns))

    def arguments(self, data: Data, **swept: Any) -> tuple[Any, dict[str, Any]]:
        """The estimator's returns and options. Two options work even if it does not take them."""
        options, returns = self.settings(data) | swept, data.returns
        for name in set(BY_ASSET) & set(data.by_period):
            if len(table := options[name]) > len(returns):
                options |= {name: table[:-1], "latest": table[-1]}
        if "half_life" in options and not self.estimator.takes("half_life"):
            fading = decay(len(returns), options.pop("half_life"), returns.dtype)
            given = options.get("period_weights")
            options["period_weights"] = fading if given is None else fading * given
        if "min_periods" in options and not self.estimator.takes("min_periods"):
            enough = jnp.sum(~jnp.isnan(returns), axis=0) >= options.pop("min_periods")
            returns = jnp.where(enough[None, :], returns, jnp.nan)
        return returns, options

    def fit(self, data: Data, **swept: Any) -> Any:
        """The estimator on one window. For results that are `fitted`, the grid holds positions."""
        if data.fitted is not None:
            place = data.first // self.step, *(swept[name] for name in sorted(swept))
            return jax.tree.map(lambda leaf: leaf[place], data.fitted)
        returns, options = self.arguments(data, **swept)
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
