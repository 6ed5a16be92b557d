"""A call of `rolling` or its kin, checked and split into a job and its data."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxfactor.api.wrapping import KERNELS
from jaxfactor.frames.call import Call, labels_of_tracers
from jaxfactor.frames.cross_sections import add_market_label
from jaxfactor.frames.fits import check_weights
from jaxfactor.frames.host_data import warn_if_not_returns
from jaxfactor.frames.tables import with_dates_as_labels
from jaxfactor.model.options import checked_option, whole_number
from jaxfactor.runtime.tracing import traced_anew
from jaxfactor.windows.job import Data, Job

_ANY_ESTIMATOR = ("half_life", "min_periods")


def _grid_values(name: str, values: Any) -> Any:
    if isinstance(values, jax.core.Tracer):
        return values
    array = np.asarray(values)
    if array.ndim != 1 or not array.size or array.dtype.kind not in "fiu":
        raise ValueError(f"grid[{name!r}] must be a list of numbers, not {values!r}.")
    return np.array([checked_option(name, value, static=False) for value in array.tolist()])


def _own_axes(name: str, value: Any, first: str) -> tuple[str, ...]:
    return (first, *(f"{name}.{i}" for i in range(1, np.ndim(value))))


class Request:
    """The arguments, with labels off.

    Attributes:
        call: Holds the labels, and says where the result is to go.
        grid: Every name to sweep, in the user's order.
        outside: The options that are not the estimator's, but that a tracer may be among.
    """

    def __init__(
        self,
        estimator: Callable[..., Any],
        returns: Any,
        by_period: Mapping[str, Any] | None,
        grid: Mapping[str, Any] | None,
        options: Mapping[str, Any],
        outside: Mapping[str, Any] | None = None,
    ) -> None:
        if not callable(estimator):
            raise TypeError(f"estimator must be a function, such as jf.apc, not {estimator!r}.")
        self.grid = {name: _grid_values(name, values) for name, values in (grid or {}).items()}
        self.outside: dict[str, Any] = {
            name: checked_option(name, value, static=False)
            for name, value in (outside or {}).items()
            if value is not None
        }
        self._by_period = {
            name: value if name == "exposures" else with_dates_as_labels(name, value)
            for name, value in (by_period or {}).items()
        }
        for name in (set(self.grid) | set(self._by_period)) & set(options):
            raise ValueError(f"{name} is given twice: as an option, and in grid or by_period.")
        self.kernel, declared, static, convert = KERNELS.get(estimator, (estimator, {}, None, None))
        returns = with_dates_as_labels("returns", returns)
        if "exposures" in declared:
            options = self._with_exposures_converted(convert, returns, dict(options))
        self._is_ours = static is not None

        data: dict[str, Any] = {"returns": returns}
        axes: dict[str, Any] = {"returns": ("T", "N")}
        for name, value in self._by_period.items():
            own = declared.get(name) or _own_axes(name, value, "T")
            data[name], axes[name] = value, ("T", *own[1:]) if own[0] in ("T", "*T") else None
            if axes[name] is None:
                raise ValueError(f"{name} has no axis of periods, so it cannot be in by_period.")
        self.static: dict[str, Any] = {}
        for name, value in options.items():
            if name == "half_life" and value is None:
                continue
            if isinstance(value, str) and name == "weights":
                self.static[name] = value
            elif declared.get(name) and value is not None:
                data[name], axes[name] = value, _fixed_axes(name, value, declared[name])
            elif static is not None and name not in static and value is not None:
                data[name], axes[name] = checked_option(name, value, static=False), None
            elif static is None and hasattr(value, "shape"):
                data[name], axes[name] = (
                    value if isinstance(value, jax.Array) else np.asarray(value),
                    None,
                )
            else:
                self.static[name] = (
                    checked_option(name, value, static=True, optional=True) if static else value
                )
        numbers = {"grid and rule": (self.grid, self.outside)}
        self.call = Call(data | numbers, axes | dict.fromkeys(numbers))
        self.periods = len(self.call.arguments["returns"])
        if "returns" in self.call.gaps:
            warn_if_not_returns(self.call.arguments["returns"])
            check_weights(self.call)
        if self._is_ours and self.static.get("market"):
            add_market_label(self.call)

    def _with_exposures_converted(self, convert: Any, returns: Any, options: dict[str, Any]) -> Any:
        """Labels become dummies, and a long table is lagged, once for the whole sample."""
        arguments = {"returns": returns, **options, **self._by_period}
        if "exposures" in arguments:
            convert(arguments)
        is_changing = "exposures" in self._by_period and np.ndim(arguments.get("weights", 0)) == 2
        for name in {*self._by_period, *["weights"] * is_changing}:
            self._by_period[name] = arguments.pop(name)
        # The exposures after the whole sample are in each window's future.
        return {name: x for name, x in arguments.items() if name not in ("returns", "latest")}

    def job(self, window: int, step: int, expanding: bool, swept: set[str]) -> Job:
        """The static part. An expanding window is the whole sample, blank before its start."""
        static = dict(self.static)
        if self._is_ours:
            parameters = dict(list(inspect.signature(self.kernel).parameters.items())[1:])
            given = {*static, *self.call.arguments, *swept} - {"returns", "grid and rule"}
            if unknown := given - {*parameters, *_ANY_ESTIMATOR}:
                raise TypeError(f"{self.kernel.__name__} takes no option {min(unknown)!r}.")
            for name in parameters.keys() - given:
                if parameters[name].default is inspect.Parameter.empty:
                    raise TypeError(f"{self.kernel.__name__} needs {name}: pass it by name.")
                static[name] = parameters[name].default
            if "balanced" in parameters:
                balanced = not self.call.gaps.get("returns", not static["balanced"])
                static["balanced"] = balanced and not expanding
        for name, value in static.items():
            if isinstance(value, list):
                static[name] = tuple(value)
        return Job(
            self.kernel, tuple(sorted(static.items())), self.periods if expanding else window, step
        )

    def as_traced_now(self, job: Job, data: Data) -> Job:
        """The job, equal to an earlier one only if a user's function still does just the same."""
        if self._is_ours:
            return job

        def fit(window: Data) -> Any:
            return job.fit(window, **{name: values[0] for name, values in window.grid.items()})

        return replace(job, fingerprint=traced_anew(fit, data.rows(0, job.window)).fingerprint())

    def check_window(self, window: Any, horizon: int) -> int:
        """Refuse a window that the sample cannot hold."""
        if whole_number("window", window, 1) > self.periods - horizon:
            after = ", and one must be left to evaluate on" if horizon else ""
            raise ValueError(
                f"A window of {window:,} is too long: returns has {self.periods:,} periods{after}."
            )
        return int(window)

    @contextmanager
    def data(self, blank_rows: int, swept: set[str]) -> Iterator[Data]:
        """The arrays, after some rows of NaN, inside the precision that they are computed in."""

        def padded(array: Any) -> Any:
            module = jnp if isinstance(array, jax.Array) else np
            widths = [(blank_rows, 0)] + [(0, 0)] * (array.ndim - 1)
            return module.pad(array, widths, constant_values=np.nan) if blank_rows else array

        with self.call.precision(), labels_of_tracers({}):
            options = {n: x for n, x in self.call.arguments.items() if n != "grid and rule"}
            returns = padded(options.pop("returns"))
            by_period = {name: padded(options.pop(name)) for name in self._by_period}
            yield Data(returns, by_period, options, {name: self.grid[name] for name in swept})

    def label_windows(self, ends: np.ndarray) -> None:
        """Give the window axis the dates at some positions, and the grid its values."""
        if self.call.labels:
            self.call.labels["W"] = self.call.labels.get("T", pd.RangeIndex(self.periods))[ends]
            for name, values in self.grid.items():
                self.call.labels[f"grid {name}"] = pd.Index(values, name=name)

    def in_users_order(self, tree: Any, names: list[str], first: int) -> Any:
        """Reorder the axes of the grid, which lie in the order of `names` from axis `first`."""
        order = [first + names.index(name) for name in self.grid]

        def moved(leaf: Any) -> Any:
            return leaf.transpose(*range(first), *order, *range(first + len(order), leaf.ndim))

        return jax.tree.map(moved, tree)


def _fixed_axes(name: str, value: Any, declared: tuple[str, ...]) -> tuple[str, ...]:
    """The axes of an array that every window gets whole."""
    if declared[0] == "*T" and np.ndim(value) < len(declared):
        return declared[1:]
    if name == "period_weights":
        return ("window",)
    if declared[0] in ("T", "*T"):
        raise ValueError(f'{name} must be cut into windows: pass by_period={{"{name}": ...}}.')
    return declared
