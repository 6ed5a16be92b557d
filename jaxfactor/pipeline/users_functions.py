"""Running a user's function over windows, so that it means what it means on their own table."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from enum import Enum, auto
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.extend.core import Jaxpr, jaxprs_in_params

from jaxfactor.frames.labels import with_labels
from jaxfactor.model.factor_model import FactorModel
from jaxfactor.pipeline import host_results
from jaxfactor.pipeline.request import Request, unnamed_axes
from jaxfactor.runtime.plan import path_for
from jaxfactor.runtime.tracing import Program, run_program, traced_anew
from jaxfactor.tables.messages import PACKAGE_FOLDER, collected, spell, warn
from jaxfactor.windows.job import Job, WindowData

_REDUCTIONS = ("reduce_", "arg", "cum", "sort", "top_k")
_THRESHOLDS = {
    "lt",
    "le",
    "gt",
    "ge",
    "eq",
    "ne",
    "sign",
    "min",
    "max",
    "clamp",
    "select_n",
    "sort",
}
_THRESHOLDS |= {"round", "floor", "ceil", "top_k", "argmin", "argmax", "reduce_min", "reduce_max"}


def _fitted_on_host() -> None:
    """Stands in a job whose results are already in its data, so that such jobs share a program."""


def _is_ours(step: Any) -> bool:
    sources = (x.debug_info.func_src_info or "" for x in jaxprs_in_params(step.params))
    return any(PACKAGE_FOLDER in source for source in sources)


def _own_steps(program: Jaxpr) -> Iterator[str]:
    """The names of a traced function's steps, outside this library's kernels."""
    for step in program.eqns:
        if not _is_ours(step):
            yield step.primitive.name
            yield from (name for x in jaxprs_in_params(step.params) for name in _own_steps(x))


def _only_calls_us(program: Jaxpr) -> bool:
    """Whether the returns go to this library's kernels alone, and nothing is summed afterwards."""
    users = [step for step in program.eqns if any(x is program.invars[0] for x in step.invars)]
    has_sums = any(name.startswith(_REDUCTIONS) for name in _own_steps(program))
    return bool(users) and all(map(_is_ours, users)) and not has_sums


def _may_differ_unseen(program: Jaxpr, has_gaps: bool) -> bool:
    """Whether pandas could give another result than JAX in some windows, though not in the first.

    Its sums skip gaps. They also have other default axes and degrees of freedom, which a threshold
    or a ranking can hide.
    """
    steps = set(_own_steps(program))
    has_sums = any(name.startswith(_REDUCTIONS) for name in steps)
    return has_sums and (has_gaps or not steps.isdisjoint(_THRESHOLDS))


def _first_fit(job: Job, window: WindowData) -> Any:
    return job.fit(window, **{name: values[0] for name, values in window.grid.items()})


def _shapes(tree: Any) -> Any:
    leaves, structure = jax.tree.flatten(tree)
    return structure, [leaf.shape for leaf in leaves]


def _are_same(batched: Any, direct: Any) -> bool:
    for ours, theirs in zip(jax.tree.leaves(batched), jax.tree.leaves(direct), strict=True):
        if ours.dtype.kind == "f":
            scale = np.max(np.abs(theirs), initial=0, where=np.isfinite(theirs))
            slack = np.finfo(ours.dtype).eps ** 0.5 * scale
            if not np.allclose(ours, theirs, rtol=0, atol=slack, equal_nan=True):
                return False
        elif ours.ndim and not np.array_equal(ours, theirs):  # Counts of steps may differ.
            return False
    return True


class _Verdict(Enum):
    SAME = auto()
    NOT_SHOWN = auto()
    OTHER_SHAPE = auto()


class UsersFunction:
    """A function and the windows that it is to be run on.

    Args:
        request: The user's call.
        job: The function, with its static options.
        data: The arrays, after any rows of NaN that an expanding window starts with.
        count: The number of windows.

    Attributes:
        result_labels: The labels that the function's results turned out to have, after `ready`.
    """

    def __init__(self, request: Request, job: Job, data: WindowData, count: int) -> None:
        self.result_labels: dict[str, pd.Index] = {}
        self._call, self._job, self._data, self._count = request.call, job, data, count
        self._tables, self._has_zero_runs = request.tables, request.has_zero_runs
        self._blank_rows = len(data.returns) - request.periods
        self._is_on_host = not any(isinstance(x, jax.Array) for x in jax.tree.leaves(data))
        names = sorted(data.grid)
        points = itertools.product(
            *(np.asarray(data.grid[x]).tolist() for x in names if self._is_on_host)
        )
        self._points = [dict(zip(names, point, strict=False)) for point in points]

    def _traced(self) -> Program | None:
        """The function as a program, or None if it can only be called on the host."""
        try:
            return traced_anew(partial(_first_fit, self._job), self._data.rows(0, self._job.window))
        except Exception:  # If it fails on the host too, that error is the one to show.
            if not self._is_on_host:
                raise
            return None

    def _called(self, number: int, point: dict[str, Any]) -> tuple[Any, host_results.WindowTable]:
        """The function's result on one window, which it gets as the user's kind of table."""
        job, first = self._job, number * self._job.step
        blank = max(0, self._blank_rows - first)
        labels = dict(self._call.labels)
        if "T" in labels:
            labels["T"] = labels["T"][first + blank - self._blank_rows :][: job.window - blank]

        def table(name: str, values: Any) -> Any:
            axes = unnamed_axes(name, values)
            return with_labels(
                np.array(values[blank:]), axes, labels if name in self._tables else {}
            )

        with jax.ensure_compile_time_eval():
            returns, options = job.arguments(self._data.rows(first, job.window), **point)
            for name, value in options.items():
                is_dated = name == "period_weights" and np.shape(value) == (job.window,)
                if name in self._data.by_period:
                    options[name] = table(name, value)
                else:
                    options[name] = (
                        np.asarray(value)[blank:] if is_dated else self._tables.get(name, value)
                    )
            result = job.function(table("returns", returns), **options)
        dates, assets = (labels.get(x) if "returns" in self._tables else None for x in "TN")
        return result, host_results.WindowTable(dates, assets, (job.window, returns.shape[1]))

    def _bare(self, number: int, point: dict[str, Any], gives_weights: bool, by_label: bool) -> Any:
        result, frame = self._called(number, point)
        if gives_weights:
            return host_results.as_weights(result, frame.assets, frame.shape[1])
        if by_label:
            self._keep_labels(result, frame)
        return host_results.as_arrays(result, frame, by_label)

    def _keep_labels(self, result: Any, frame: host_results.WindowTable) -> None:
        """Keep the labels of a single table, or of observed factors, for the stacked result."""
        if isinstance(result, FactorModel) and not result.is_latent:
            if isinstance(result.factor_mean, pd.Series):
                self.result_labels["K"] = result.factor_mean.index
        elif isinstance(result, pd.Series | pd.DataFrame) and frame.assets is not None:
            for i, labels in enumerate(result.axes):
                if labels.dtype == frame.assets.dtype and labels.isin(frame.assets).all():
                    labels = frame.assets
                elif frame.dates is not None and labels.isin(frame.dates).all():
                    continue
                if not self.result_labels.setdefault(f"unnamed {i}", labels).equals(labels):
                    raise TypeError("The labels of the function's result change between windows.")

    def _first_result(self, work: Callable[[int], Any]) -> tuple[int, Any] | None:
        """The first window and what some work on the host gives for it, or a later if that fails.

        No other window is tried needlessly, since a function that keeps a state would look ahead.
        """
        with collected():
            for number in (2**i - 1 for i in range(self._count.bit_length())):
                try:
                    return number, work(number)
                except ValueError:  # This window may have too little data.
                    continue
                except Exception:  # It is written for JAX arrays, or the real run will say why.
                    break
        return None

    def _compared(self, program: Program, gives_weights: bool) -> _Verdict:
        """Whether the traced function is shown to give what it gives on the host."""
        is_doubtful = "returns" in self._tables and _may_differ_unseen(
            program.steps.jaxpr, any(self._call.gaps.values())
        )
        if not self._is_on_host:
            if is_doubtful and self._call.gaps["returns"]:
                warn("Your function gets JAX arrays here, whose sums do not skip gaps.")
            return _Verdict.SAME
        is_plain = not (self._blank_rows or self._has_zero_runs or set(self._tables) - {"returns"})
        if is_plain and _only_calls_us(program.steps.jaxpr):
            return _Verdict.SAME
        first = self._first_result(lambda i: self._bare(i, self._points[0], gives_weights, False))
        if first is None:
            return _Verdict.SAME
        (number, direct), job = first, self._job
        if _shapes(direct) != _shapes(program.steps.shapes):
            return _Verdict.OTHER_SHAPE
        has_labelled_options = any(name in self._data.options for name in self._tables)
        if is_doubtful or has_labelled_options or self._has_zero_runs:
            return _Verdict.NOT_SHOWN
        window = self._data.rows(number * job.step, job.window)
        with jax.ensure_compile_time_eval(), path_for(window.returns.size):
            batched = run_program(program, window)
            is_same = _are_same(jax.tree.map(np.asarray, batched), direct)
        return _Verdict.SAME if is_same else _Verdict.NOT_SHOWN

    def _window_ends(self) -> list[str]:
        job, dates = self._job, self._call.labels.get("T")
        ends = np.arange(self._count) * job.step + job.window - 1 - self._blank_rows
        return [
            f"the one ending {'in row ' + str(x) if dates is None else spell(dates[x])}"
            for x in ends.tolist()
        ]

    def ready(self, gives_weights: bool) -> tuple[Job, WindowData]:
        """The job and data that batch the function, or else that hold each window's result."""
        job, data, program = self._job, self._data, self._traced()
        verdict = (
            _Verdict.OTHER_SHAPE if program is None else self._compared(program, gives_weights)
        )
        if program is not None and verdict is _Verdict.SAME:
            return replace(job, fingerprint=program.fingerprint()), data
        # A result that could be batched has the same labels as if it had been.
        by_label = verdict is _Verdict.OTHER_SHAPE

        def of_window(number: int) -> list[Any]:
            return [self._bare(number, x, gives_weights, by_label) for x in self._points]

        found = host_results.each_result(of_window, self._window_ends(), "windows")
        flat = [value for values in found for value in values or [None] * len(self._points)]
        leading = self._count, *(len(data.grid[name]) for name in sorted(data.grid))

        def on_device(leaf: np.ndarray) -> Any:
            leaf = leaf.astype(data.returns.dtype) if leaf.dtype.kind == "f" else leaf
            return jnp.asarray(leaf.reshape(leading + leaf.shape[1:]))

        fitted = jax.tree.map(on_device, host_results.stacked(flat, self._blank_rows > 0))
        places = {name: np.arange(len(values)) for name, values in data.grid.items()}
        data = data._replace(options={}, grid=places, fitted=fitted, first=np.int32(0))
        return replace(job, function=_fitted_on_host, options=()), data

    def gives_model(self) -> bool:
        """Whether the function's result is a `FactorModel`."""
        if (program := self._traced()) is not None:
            return isinstance(program.steps.shapes, FactorModel)
        first = self._first_result(lambda i: self._called(i, self._points[0])[0])
        return first is not None and isinstance(first[1], FactorModel)
