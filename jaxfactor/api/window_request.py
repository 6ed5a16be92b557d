"""A call of `rolling` or its kin, checked and split into a job and its data."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxfactor.api.users_functions import UsersFunction, unnamed_axes
from jaxfactor.api.wrapping import WRAPPERS
from jaxfactor.estimators.ipca import IPCA
from jaxfactor.estimators.record import Estimator
from jaxfactor.frames.call import Call, labels_of_tracers
from jaxfactor.frames.characteristics import add_factor_labels
from jaxfactor.frames.cross_sections import add_market_label
from jaxfactor.frames.fits import check_weights
from jaxfactor.frames.host_data import warn_if_not_returns
from jaxfactor.frames.labels import with_labels
from jaxfactor.frames.lags import blank_across_holes
from jaxfactor.frames.pricing import warn_of_units
from jaxfactor.frames.tables import labelled_as
from jaxfactor.frames.zeros import drop_filled_zeros, warn_of_zero_runs
from jaxfactor.model.axes import Axes, map_arrays
from jaxfactor.model.options import Rule, whole_number
from jaxfactor.model.result import as_public
from jaxfactor.runtime import plan
from jaxfactor.runtime.precision import is_tracing
from jaxfactor.runtime.sharding import on_one_device
from jaxfactor.tables.in_memory import with_dates_as_labels
from jaxfactor.windows.job import BY_ASSET, Data, Job

_ANY_ESTIMATOR = ("half_life", "min_periods")
_NUMBERS = "grid and rule"  # An argument of the call only so that a tracer among them is seen.
_ZEROS_IN_WINDOWS = "Our estimators take one at either end of a window as missing."

_Argument = tuple[Any, Axes | None]


def _fixed_axes(name: str, value: Any, declared: Axes) -> Axes:
    """The axes of an array that every window gets whole."""
    if declared[0] == "*T" and np.ndim(value) < len(declared):
        return declared[1:]
    if name == "period_weights":
        return ("window",)
    if declared[0] in ("T", "*T"):
        raise ValueError(f'{name} must be cut into windows: pass by_period={{"{name}": ...}}.')
    return declared


class Request:
    """The arguments, with labels off.

    Attributes:
        estimator: The library's record of it, or a bare one for a user's function.
        is_ours: Whether it is the library's.
        call: Holds the labels, and says where the result is to go.
        grid: Every name to sweep, in the user's order.
        outside: The options that are not the estimator's, but that a tracer may be among.
        static: The estimator's options that are known when compiling.
        has_zero_runs: Whether some window of host returns may start or end in filled zeros.
    """

    def __init__(
        self,
        estimator: Callable[..., Any],
        returns: Any,
        by_period: Mapping[str, Any] | None,
        grid: Mapping[str, Any] | None,
        options: Mapping[str, Any],
        outside: Mapping[str, Any] | None = None,
        is_resampled: bool = False,
    ) -> None:
        if not callable(estimator):
            raise TypeError(f"estimator must be a function, such as jf.apc, not {estimator!r}.")
        self._wrapper = WRAPPERS.get(estimator)
        self.is_ours, self._is_resampled = self._wrapper is not None, is_resampled
        self.has_zero_runs = self._has_next_exposures = False
        self._declared = self._wrapper.parameters if self._wrapper else {}
        self.estimator = self._wrapper.record if self._wrapper else Estimator(estimator)
        self.grid = {name: self._grid_values(name, x) for name, x in (grid or {}).items()}
        self.outside: dict[str, Any] = {
            name: self._rule(name).checked(name, value)
            for name, value in (outside or {}).items()
            if value is not None
        }
        self._by_period = {
            name: labelled_as(name, value, self._axes(name))
            if name in BY_ASSET
            else with_dates_as_labels(name, value)
            for name, value in (by_period or {}).items()
        }
        for name in (set(self.grid) | set(self._by_period)) & set(options):
            raise ValueError(f"{name} is given twice: as an option, and in grid or by_period.")
        returns = with_dates_as_labels("returns", returns)
        options = {name: labelled_as(name, x, self._axes(name)) for name, x in options.items()}
        given = {"returns": returns, **options, **self._by_period}
        self._tables = {
            name: x for name, x in given.items() if isinstance(x, pd.Series | pd.DataFrame)
        }
        options = self._with_exposures_converted(returns, options)
        self.static, numbers = self._split(options)
        self.call = self._call({"returns": (returns, ("T", "N"))} | self._dated() | numbers)
        self.periods = len(self.call.arguments["returns"])

    def _rule(self, name: str) -> Rule:
        """The estimator's rule for an option, or else the one that the library gives that name."""
        signatures = self._declared, *(wrapper.parameters for wrapper in WRAPPERS.values())
        return next((declared[name].rule for declared in signatures if name in declared), Rule())

    def _axes(self, name: str) -> Axes | None:
        return self._declared[name].axes if name in self._declared else None

    def _grid_values(self, name: str, values: Any) -> Any:
        if isinstance(values, jax.core.Tracer):
            return values
        array = np.asarray(values)
        if array.ndim != 1 or not array.size or array.dtype.kind not in "fiu":
            raise ValueError(f"grid[{name!r}] must be a list of numbers, not {values!r}.")
        return np.array([self._rule(name).checked(name, value) for value in array.tolist()])

    def _with_exposures_converted(self, returns: Any, options: dict[str, Any]) -> dict[str, Any]:
        """Labels become dummies, and a long table is lagged, once for the whole sample."""
        table = next((name for name in BY_ASSET if name in self._declared), None)
        if self._wrapper is None or table is None:
            return options
        arguments = {"returns": returns, **options, **self._by_period}
        if not self._is_resampled:  # The exposures after the sample are in each window's future.
            arguments.pop("latest", None)
        is_lagged = arguments.get("lag") != 0
        if table in arguments:
            self._wrapper.convert(arguments)
        if not self._is_resampled and "latest" in arguments:
            # A long table knows them for the period after each window, as it does in a single call.
            self._has_next_exposures = is_lagged and table in self._by_period
            if not self._has_next_exposures:
                del arguments["latest"]
        is_changing = table in self._by_period and np.ndim(arguments.get("weights", 0)) == 2
        for name in {*self._by_period, *["weights"] * is_changing}:
            self._by_period[name] = arguments.pop(name)
        return {name: x for name, x in arguments.items() if name != "returns"}

    def _dated(self) -> dict[str, _Argument]:
        """The arguments that are cut into windows."""
        arguments: dict[str, _Argument] = {}
        for name, value in self._by_period.items():
            first, *others = self._axes(name) or unnamed_axes(name, value)
            if first not in ("T", "*T"):
                raise ValueError(f"{name} has no axis of periods, so it cannot be in by_period.")
            arguments[name] = value, ("T", *others)
        return arguments

    def _split(self, options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, _Argument]]:
        """The static options, and those that go to the kernel as arrays."""
        static: dict[str, Any] = {}
        numbers: dict[str, _Argument] = {}
        for name, value in options.items():
            axes = self._axes(name)
            if value is None and name == "half_life":
                continue
            if value is None or (axes and isinstance(value, str) and name == "weights"):
                static[name] = value
            elif axes:
                numbers[name] = value, _fixed_axes(name, value, axes)
            elif self._wrapper and self._rule(name).static:
                static[name] = self._rule(name).checked(name, value)
            elif self._wrapper:
                numbers[name] = self._rule(name).checked(name, value), None
            elif hasattr(value, "shape"):
                numbers[name] = value if isinstance(value, jax.Array) else np.asarray(value), None
            else:
                static[name] = tuple(value) if isinstance(value, list) else value
        return static, numbers

    def _call(self, arguments: dict[str, _Argument]) -> Call:
        arguments[_NUMBERS] = (self.grid, self.outside), None
        call = Call(
            {name: value for name, (value, _) in arguments.items()},
            {name: axes for name, (_, axes) in arguments.items()},
        )
        if "returns" in call.gaps:
            warn_if_not_returns(call.arguments["returns"])
            check_weights(call)
            if self._is_resampled:
                drop_filled_zeros(call)
            else:
                self.has_zero_runs = warn_of_zero_runs(call, _ZEROS_IN_WINDOWS)
            if self._wrapper and "factors" in call.gaps and not self.static.get("standardize"):
                warn_of_units(call.arguments["returns"], call.arguments["factors"])
        if self._wrapper:
            blank_across_holes(call, self.static.get("lag"))
        if self._wrapper and self.static.get("market"):
            add_market_label(call)
        if self.estimator is IPCA and "k" in self.static:
            add_factor_labels(call, self.static["k"])
        return call

    def _defaults(self, given: set[str]) -> dict[str, Any]:
        """Those of the library's estimator, for the options that were not given."""
        function = self.estimator.fit.__name__
        options = list(self._declared.values())[1:]
        if unknown := given - {*(option.name for option in options), *_ANY_ESTIMATOR}:
            raise TypeError(f"{function} takes no option {min(unknown)!r}.")
        defaults = {option.name: option.default for option in options if option.name not in given}
        for name, default in defaults.items():
            if default is inspect.Parameter.empty:
                raise TypeError(f"{function} needs {name}: pass it by name.")
        return defaults

    def job(self, window: int, step: int, expanding: bool, swept: set[str]) -> Job:
        """The static part. An expanding window is the whole sample, blank before its start."""
        static = dict(self.static)
        if self._wrapper:
            given = {*static, *self.call.arguments, *swept} - {"returns", _NUMBERS}
            static |= self._defaults(given)
        if "balanced" in self._declared:
            has_gaps = self.call.gaps.get("returns", not static["balanced"])
            static["balanced"] = not (has_gaps or expanding or self.has_zero_runs)
        length = self.periods if expanding else window
        options, drops_zeros = tuple(sorted(static.items())), self.is_ours and self.has_zero_runs
        return Job(self.estimator, options, length, step, drops_zeros=drops_zeros)

    def _users_function(self, job: Job, data: Data, count: int) -> UsersFunction:
        return UsersFunction(self.call, job, data, count, self._tables, self.has_zero_runs)

    def ready(
        self, job: Job, data: Data, count: int, gives_weights: bool = False
    ) -> tuple[Job, Data]:
        """The job and data for so many windows, in which a user's function keeps its meaning."""
        if self._wrapper:
            return job, data
        return self._users_function(job, data, count).ready(gives_weights)

    def gives_weights(self, window: int) -> bool:
        """Whether the estimator is a user's function whose result is no model."""
        if self._wrapper:
            return False
        job = self.job(window, 1, False, set(self.grid))
        with self.data(0, set(self.grid)) as data:
            return not self._users_function(job, data, self.periods - window).gives_model()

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
        """The arrays, after some rows of NaN, inside the settings that they are computed in."""
        assets = (
            {"N": self.call.labels["N"]} if "N" in self.call.labels and not self.is_ours else {}
        )
        with self.call.precision(), labels_of_tracers(assets):
            yield self.arrays(blank_rows, swept)

    def arrays(self, blank_rows: int = 0, swept: Iterable[str] = ()) -> Data:
        """The data as it stands, after some rows of NaN."""

        def padded(array: Any) -> Any:
            module = jnp if isinstance(array, jax.Array) else np
            widths = [(blank_rows, 0)] + [(0, 0)] * (array.ndim - 1)
            return module.pad(array, widths, constant_values=np.nan) if blank_rows else array

        options = {n: x for n, x in self.call.arguments.items() if n != _NUMBERS}
        returns = padded(options.pop("returns"))
        by_period = {name: padded(options.pop(name)) for name in self._by_period}
        if self._has_next_exposures:
            (name,) = set(BY_ASSET) & set(by_period)
            by_period[name] = np.concatenate([by_period[name], options.pop("latest")[None]])
        if plan.path() is plan.Path.ACCELERATOR and not is_tracing():
            returns, by_period = jax.tree.map(on_one_device, (returns, by_period))
        return Data(returns, by_period, options, {name: self.grid[name] for name in swept})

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

    def labelled(self, result: Any) -> Any:
        """A result whose axes `*G` are the grid, in the form that the input had."""
        call, swept = self.call, [f"grid {name}" for name in self.grid]

        def label(array: Any, axes: tuple[str, ...]) -> Any:
            named = tuple(name for axis in axes for name in (swept if axis == "*G" else [axis]))
            return with_labels(
                array if isinstance(array, np.ndarray) else np.array(array), named, call.labels
            )

        return as_public(map_arrays(label, result, None) if call.on_host else result)
