"""A call of `rolling` or one of its kin, checked and with its labels off."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxfactor.kernels.model.axes import Axes
from jaxfactor.kernels.model.options import Rule
from jaxfactor.kernels.runtime.precision import is_tracing
from jaxfactor.kernels.windows.job import EXPOSURE_TABLES
from jaxfactor.tables.in_memory import with_dates_as_labels
from jaxfactor.tables.labelled import labelled_as
from jaxfactor.wrappers.calls.call import Call
from jaxfactor.wrappers.calls.closed_days import on_open_days, open_days
from jaxfactor.wrappers.calls.parameters import usual_rule
from jaxfactor.wrappers.calls.public import PublicKernel
from jaxfactor.wrappers.calls.unlabel import unlabel
from jaxfactor.wrappers.checks.lagged import blank_across_holes, name_added_factors
from jaxfactor.wrappers.checks.returns import (
    drop_filled_zeros,
    warn_if_not_returns,
    warn_of_units,
    warn_of_zero_runs,
)
from jaxfactor.wrappers.checks.weights import check_weights
from jaxfactor.wrappers.windows.declared import is_compiled, kernel_of, unwrapped

_ZEROS_IN_WINDOWS = "Our estimators take one at either end of a window as missing."


class Inputs(NamedTuple):
    """The arguments that `rolling`, `backtest`, `cross_validate` and `bootstrap` share."""

    estimator: Callable[..., Any]
    returns: Any
    by_period: Mapping[str, Any] | None
    grid: Mapping[str, Any] | None
    options: Mapping[str, Any]

    def checked(self) -> "Inputs":
        """The same inputs, if each is of a kind that can be used."""
        if not callable(self.estimator):
            raise TypeError(
                f"estimator must be a function, such as jf.apc, not {self.estimator!r}."
            )
        if self.returns is None:
            raise TypeError("returns must be a DataFrame or an array, not None.")
        examples = {"by_period": '{"factors": table}', "grid": '{"gamma": [0, 10]}'}
        for name, example in examples.items():
            if not isinstance(value := getattr(self, name), Mapping | None):
                kind = type(value).__name__
                raise TypeError(f"{name} must be a dict, such as {example}, not a {kind}.")
        return self


class Request(NamedTuple):
    """A call over windows, once its inputs are checked and their labels are off.

    Attributes:
        function: What fits one window: a public function's body, or the user's function.
        kernel: The library's record of that function, or None for a user's.
        call: The returns, the inputs by period, and the options that are numbers or arrays.
        static_options: The function's options that are known when compiling.
        by_period: The names of the inputs that are cut into windows along with the returns.
        grid: The values of each option to sweep, in the user's order.
        task_options: The options that go to the task, and not to the function.
        tables: The arguments that were pandas objects, as they were given.
        has_zero_runs: Whether some window may start or end in filled zeros.
        has_next_exposures: Whether `latest` holds the exposures of the period after the sample.
        is_open: Which of the user's rows are in the call, if closed days were dropped.
        is_batched: Whether the function is traced. Otherwise it is called on the user's table.
    """

    function: Callable[..., Any]
    kernel: PublicKernel | None
    call: Call
    static_options: dict[str, Any]
    by_period: tuple[str, ...]
    grid: dict[str, Any]
    task_options: dict[str, Any]
    tables: dict[str, Any]
    has_zero_runs: bool
    has_next_exposures: bool
    is_open: np.ndarray | None
    is_batched: bool

    @property
    def periods(self) -> int:
        """The length of the sample."""
        return len(self.call.arguments["returns"])


def unnamed_axes(name: str, value: Any) -> Axes:
    """The axes of the returns, or of an input by period that no public function declares."""
    if name == "returns":
        return ("T", "N")
    return ("T", *(f"{name}.{i}" for i in range(1, np.ndim(value))))


def _axes(kernel: PublicKernel | None, name: str) -> Axes | None:
    return kernel.parameters[name].axes if kernel and name in kernel.parameters else None


def _rule(kernel: PublicKernel | None, name: str) -> Rule:
    return (
        kernel.parameters[name].rule if kernel and name in kernel.parameters else usual_rule(name)
    )


def _grid_values(name: str, values: Any, rule: Rule) -> Any:
    if isinstance(values, jax.core.Tracer):
        return values
    array = np.asarray(values)
    if array.ndim != 1 or not array.size or array.dtype.kind not in "fiu":
        raise ValueError(f"grid[{name!r}] must be a list of numbers, not {values!r}.")
    return np.array([rule.checked(name, value) for value in array.tolist()])


def _with_exposures_converted(
    kernel: PublicKernel | None, given: dict[str, Any], dated: set[str], is_resampled: bool
) -> tuple[dict[str, Any], set[str], bool]:
    """Turn labels into dummies and lag a long table, once for the whole sample.

    It gives the arguments, the names of those by period, and `has_next_exposures`.
    """
    table = next((name for name in EXPOSURE_TABLES if _axes(kernel, name)), None)
    if kernel is None or table is None:
        return given, dated, False
    # A user's exposures for the period after the sample lie in each window's future.
    arguments = {name: x for name, x in given.items() if is_resampled or name != "latest"}
    if table in arguments:
        arguments = dict(kernel.checks.convert(arguments))
        converted = arguments[table]
        is_long = isinstance(converted, pd.DataFrame) and len(converted) == np.size(
            given["returns"]
        )
        if is_long and table not in dated:
            raise _must_be_by_period(table)
    # A long table knows them for the period after each window, as it does in a single call.
    has_next = (
        not is_resampled and "latest" in arguments and given.get("lag") != 0 and table in dated
    )
    if not (is_resampled or has_next):
        arguments.pop("latest", None)
    weights_change = table in dated and np.ndim(arguments.get("weights", 0)) == 2
    return arguments, dated | {"weights"} if weights_change else dated, has_next


def _in_order_of(returns: Any, table: Any) -> Any:
    """A table that is about to lose its labels, with any axis of assets in the returns' order."""
    if not (isinstance(returns, pd.DataFrame) and isinstance(table, pd.Series | pd.DataFrame)):
        return table
    for axis, labels in enumerate(table.axes):
        if labels.is_unique and labels.nlevels == returns.columns.nlevels:
            places = labels.get_indexer(returns.columns)
            if (places >= 0).all() and not labels.equals(returns.index):
                table = table.take(places, axis=1 if axis else 0)
    return table


def _axes_by_period(name: str, value: Any, declared: Axes | None) -> Axes:
    first, *others = declared or unnamed_axes(name, value)
    if first not in ("T", "*T"):
        raise ValueError(f"{name} has no axis of periods, so it cannot be in by_period.")
    return ("T", *others)


def _must_be_by_period(name: str) -> ValueError:
    return ValueError(f'{name} must be cut into windows: pass by_period={{"{name}": ...}}.')


def _axes_of_fixed(name: str, value: Any, declared: Axes) -> Axes:
    """The axes of an array that every window gets whole."""
    if declared[0] == "*T" and np.ndim(value) < len(declared):
        return declared[1:]
    if name == "period_weights":
        return ("window",)
    if declared[0] in ("T", "*T"):
        raise _must_be_by_period(name)
    return declared


def _split_options(
    kernel: PublicKernel | None, options: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options that are known when compiling, and those that go to the kernel as arrays."""
    static: dict[str, Any] = {}
    dynamic: dict[str, Any] = {}
    for name, value in options.items():
        axes, rule = _axes(kernel, name), _rule(kernel, name)
        if value is None and name == "half_life":
            continue
        if value is None or (axes and isinstance(value, str) and name == "weights"):
            static[name] = value
        elif kernel:
            value = rule.checked(name, value)
            (static if rule.is_static(value) else dynamic)[name] = value
        elif hasattr(value, "shape"):
            dynamic[name] = value if isinstance(value, jax.Array) else np.asarray(value)
        else:
            static[name] = tuple(value) if isinstance(value, list) else value
    return static, dynamic


def _inspect(request: Request, is_resampled: bool) -> Request:
    """Make, once for the whole sample, the checks that single fits would make."""
    call, options, has_zero_runs = request.call, request.static_options, False
    if "returns" in call.gaps:
        warn_if_not_returns(call.arguments["returns"])
        check_weights(call)
        if is_resampled:
            call = drop_filled_zeros(call)
        else:
            has_zero_runs = warn_of_zero_runs(call, _ZEROS_IN_WINDOWS)
        if request.kernel and "factors" in call.gaps and not options.get("standardize"):
            warn_of_units(call)
    if request.kernel:
        call = name_added_factors(blank_across_holes(call, options.get("lag")), options)
    return request._replace(call=call, has_zero_runs=has_zero_runs)


def make_request(
    inputs: Inputs,
    task_names: frozenset[str],
    others: Any = None,
    is_resampled: bool = False,
    looks_ahead: bool = False,
) -> Request:
    """Check the inputs, and take their labels off.

    Args:
        inputs: What the user gave.
        task_names: The options that go to the task.
        others: Further numbers of the call. A tracer among them makes it a traced one.
        is_resampled: Whether periods are drawn from the whole sample, and not cut into windows.
        looks_ahead: Whether empty rows at the end ask for a portfolio.
    """
    inputs = inputs.checked()
    function, bound = unwrapped(inputs.estimator)
    kernel, by_period = kernel_of(function), inputs.by_period or {}
    grid = {
        name: _grid_values(name, x, _rule(kernel, name)) for name, x in (inputs.grid or {}).items()
    }
    options = {name: x for name, x in inputs.options.items() if name not in task_names}
    task_options = {
        name: _rule(kernel, name).checked(name, value)
        for name, value in inputs.options.items()
        if name in task_names and value is not None
    }
    if twice := {*grid, *by_period} & set(options):
        raise ValueError(f"{min(twice)} is given twice: as an option, and in grid or by_period.")
    options = {x: y for x, y in bound.items() if x not in {*grid, *by_period}} | options

    given = {"returns": with_dates_as_labels("returns", inputs.returns)}
    for name, value in {**by_period, **options}.items():
        is_wide = name in by_period and name not in EXPOSURE_TABLES
        is_long = isinstance(value, pd.DataFrame) and value.index.nlevels > 1
        if is_long and name in by_period and not is_wide and not _axes(kernel, name):
            raise TypeError(
                f"A long table of {name} is lagged by the estimator that reads it, so pass jf.ipca "
                "or jf.cross_section_model, or a partial of one. A function of your own takes an "
                "array of periods by assets by columns, and sets the lag itself."
            )
        given[name] = (
            with_dates_as_labels(name, value)
            if is_wide
            else labelled_as(name, value, _axes(kernel, name))
        )
    if kernel is None and (is_compiled(function) or is_tracing()):
        given = {name: _in_order_of(given["returns"], x) for name, x in given.items()}
    tables = {name: x for name, x in given.items() if isinstance(x, pd.Series | pd.DataFrame)}
    given, dated, has_next = _with_exposures_converted(kernel, given, set(by_period), is_resampled)

    data = {name: x for name, x in given.items() if name == "returns" or name in dated}
    static, dynamic = _split_options(kernel, {x: given[x] for x in given if x not in data})
    axes: dict[str, Axes | None] = {
        name: _axes_by_period(name, x, _axes(kernel, name) if name in dated else None)
        for name, x in data.items()
    }
    for name, value in dynamic.items():
        declared = _axes(kernel, name)
        axes[name] = declared and _axes_of_fixed(name, value, declared)
    call = unlabel(data | dynamic, axes, (grid, task_options, others))
    is_open = open_days(call, looks_ahead)
    if is_tracing() and (kernel is None or kernel.is_users):  # It may close over a tracer.
        call = call._replace(traced=True, on_host=False)
    request = Request(
        function=kernel.body if kernel else function,
        kernel=kernel,
        call=call if is_open is None else on_open_days(call, is_open),
        static_options=static,
        by_period=tuple(name for name in data if name in dated),
        grid=grid,
        task_options=task_options,
        tables=tables,
        has_zero_runs=False,
        has_next_exposures=has_next,
        is_open=is_open,
        is_batched=is_compiled(function) or not call.on_host,
    )
    return _inspect(request, is_resampled)
