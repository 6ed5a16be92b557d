"""What is to be fitted in each window: the part known when compiling, and the data."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxfactor.kernels.estimators.later_periods import as_fitted, at_lag, later_factors
from jaxfactor.kernels.estimators.record import Estimator
from jaxfactor.kernels.estimators.time_series import decay
from jaxfactor.kernels.model.bases import has_moving_loadings
from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.lifetimes import filled_zeros

EXPOSURE_TABLES = ("exposures", "characteristics")  # The arguments with a row for each asset.


class WindowData(NamedTuple):
    """Consecutive periods, the options that are numbers, and the values to sweep.

    Attributes:
        returns: Periods by assets.
        by_period: The estimator's other inputs that are cut into windows. A table of exposures may
            have one more row, for the period after the last.
        options: The estimator's options that are numbers or arrays.
        grid: The values of each option of the estimator that is swept.
        is_trading: For a portfolio, `lifetimes.is_trading`. None if every asset always is.
        fitted: The results of a user's function that was called on the host, by window and grid.
        first: The row of the whole sample at which these periods start, if there are such results.
        is_given: If assets were added to fill a size class, which are the user's own.
    """

    returns: Float[Any, "L N"]
    by_period: dict[str, Any]
    options: dict[str, Any]
    grid: dict[str, Any]
    is_trading: Bool[Any, "L N"] | None = None
    fitted: Any = None
    first: Any = None
    is_given: Bool[Any, " N"] | None = None

    @property
    def points(self) -> int:
        """The number of points on the grid."""
        return math.prod(len(values) for values in self.grid.values())

    def rows(self, first: Any, count: int) -> "WindowData":
        """The data of `count` consecutive periods, from row `first` on."""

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


class Terms(NamedTuple):
    """The numbers that a `Task` takes: its options, and the values of those that are swept."""

    options: dict[str, Any]
    grid: dict[str, Any]


class Task(Protocol):
    """What is done with each window's fit. A task is hashable, and known when compiling."""

    @property
    def needs_whole_sample(self) -> bool:
        """Whether it looks at every period, and not only at its window and the period after."""

    def use(self, job: "Job", data: WindowData, terms: Terms, fit: Any, number: Array) -> Any:
        """The task's result for the window of this number, given that window's fit."""


@dataclass(frozen=True)
class Job:
    """All that is known of a run over windows when it is compiled.

    Attributes:
        function: The kernel or the user's function that fits one window.
        estimator: The shortcuts that the function allows.
        options: The function's static options, as sorted pairs.
        window: The periods in a window.
        step: The periods from one window to the next.
        task: What is done with each fit, or None to keep the fits.
        memory: The bytes that fits in progress may take.
        fingerprint: Identifies a user's function, which may read what has since changed.
        drops_zeros: Whether a window may start or end in filled zeros.
        is_ours: Whether the function is this library's, and so takes its tables as they are given.
    """

    function: Callable[..., Any]
    estimator: Estimator
    options: tuple[tuple[str, Any], ...]
    window: int
    step: int
    task: Task | None
    memory: float
    fingerprint: object = None
    drops_zeros: bool = False
    is_ours: bool = False

    @property
    def horizon(self) -> int:
        """How many periods after its window a task needs."""
        return int(self.task is not None and not self.task.needs_whole_sample)

    def takes(self, option: str) -> bool:
        """Whether the function has an option, such as `period_weights`."""
        return takes(self.function, option)

    def with_options(self, **changes: Any) -> "Job":
        """The job with other values for some static options."""
        return replace(self, options=tuple(sorted((dict(self.options) | changes).items())))

    def settings(self, data: WindowData) -> dict[str, Any]:
        """Every option that the function is given."""
        return dict(self.options) | data.options | data.by_period

    def window_of(self, data: WindowData, number: Any) -> WindowData:
        """The data of one window, as a single call would take it."""
        window = data.rows(number * self.step, self.window)
        if not self.drops_zeros:
            return window
        returns = jnp.asarray(window.returns)
        return window._replace(returns=jnp.where(filled_zeros(returns), jnp.nan, returns))

    def arguments(self, data: WindowData, **swept: Any) -> tuple[Any, dict[str, Any]]:
        """The returns and options to pass. `half_life` and `min_periods` work for any function."""
        options, returns = self.settings(data) | swept, data.returns
        for name in set(EXPOSURE_TABLES) & set(data.by_period):
            if len(table := options[name]) > len(returns):
                options |= {name: table[:-1], "latest": table[-1]}
        if "half_life" in options and not self.takes("half_life"):
            fading = decay(len(returns), options.pop("half_life"), returns.dtype)
            given = options.get("period_weights")
            options["period_weights"] = fading if given is None else fading * given
        if "min_periods" in options and not self.takes("min_periods"):
            enough = jnp.sum(~jnp.isnan(returns), axis=0) >= options.pop("min_periods")
            returns = jnp.where(enough[None, :], returns, jnp.nan)
        return returns, options

    def fit(self, data: WindowData, **swept: Any) -> Any:
        """The estimator on one window. For results that are `fitted`, the grid holds positions."""
        if data.fitted is not None:
            place = data.first // self.step, *(swept[name] for name in sorted(swept))
            return jax.tree.map(lambda leaf: leaf[place], data.fitted)
        returns, options = self.arguments(data, **swept)
        return self.function(returns, **options)

    def use(self, data: WindowData, terms: Terms, fit: Any, number: Array) -> Any:
        """The task's result for one window, to which an added asset is one that was left out."""
        assert self.task is not None
        if data.is_given is not None:
            names = "alpha", "residual_variance"
            blanked = {x: jnp.where(data.is_given, getattr(fit, x), jnp.nan) for x in names}
            fit = replace(fit, **blanked)
        return self.task.use(self, data, terms, fit, number)

    def in_period(self, model: Any, data: WindowData, number: Any, row: Any = None) -> Any:
        """A window's model for another period, by default the next.

        Loadings that move follow the characteristics that were known before that period.
        """
        tables = {name: x for name, x in data.by_period.items() if x.ndim == 3}
        if not (isinstance(model, FactorModel) and has_moving_loadings(model) and tables):
            return model
        name = "characteristics" if "characteristics" in tables else min(tables)
        first, is_next = number * self.step, row is None
        row = first + self.window if is_next else row
        if self.is_ours:
            return at_lag(model, tables[name], row, dict(self.options)["lag"] or 0)
        window = data.rows(first, self.window).by_period[name][: self.window]
        return as_fitted(model, tables[name], window, row, is_next)

    def observed_in(self, model: Any, data: WindowData, number: Any, later: WindowData) -> Any:
        """A window's model, and the values of its observed factors in other periods, if given."""
        table = later.by_period.get("factors")
        if table is None or self.is_ours or getattr(model, "method", None) != "time_series":
            return model, table
        window = data.rows(number * self.step, self.window).by_period["factors"]
        return later_factors(model, *(x.reshape(len(x), -1) for x in (window, table)))


def require_model(fit: Any) -> None:
    """Refuse any other result of a user's function."""
    if not isinstance(fit, FactorModel):
        kind = "an array" if isinstance(fit, Array) else type(fit).__name__
        raise TypeError(f"The estimator must give a FactorModel, not {kind}.")


def takes(function: Callable[..., Any], option: str) -> bool:
    """Whether a function has a parameter of this name."""
    return option in inspect.signature(function).parameters


def takes_any_option(function: Callable[..., Any]) -> bool:
    """Whether a function has a parameter such as `**options`."""
    return any(x.kind is x.VAR_KEYWORD for x in inspect.signature(function).parameters.values())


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
