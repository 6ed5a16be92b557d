"""Running a user's function over windows: traced once, or else called for each on their table."""

import itertools
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.runtime.tracing import traced_anew
from jaxfactor.kernels.windows.job import Job, WindowData
from jaxfactor.tables.messages import spell
from jaxfactor.wrappers.calls.labels import with_labels
from jaxfactor.wrappers.windows import host_results
from jaxfactor.wrappers.windows.one_by_one import each_result, on_users_table
from jaxfactor.wrappers.windows.request import Request, unnamed_axes


def _fitted_on_host() -> None:
    """Stands in a job whose results are already in its data, so that such jobs share a program."""


def _first_fit(job: Job, window: WindowData) -> Any:
    return job.fit(window, **{name: values[0] for name, values in window.grid.items()})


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
        self._tables, self._is_batched = request.tables, request.is_batched
        self._blank_rows = len(data.returns) - request.periods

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
            with on_users_table(is_first=not number):
                result = job.function(table("returns", returns), **options)
        dates, assets = (labels.get(x) if "returns" in self._tables else None for x in "TN")
        return result, host_results.WindowTable(dates, assets, (job.window, returns.shape[1]))

    def _bare(self, number: int, point: dict[str, Any], wants_weights: bool) -> Any:
        result, frame = self._called(number, point)
        if wants_weights and not isinstance(result, FactorModel):
            return host_results.as_weights(result, frame.assets, frame.shape[1])
        self._keep_labels(result, frame)
        return host_results.as_arrays(result, frame)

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

    def _window_ends(self) -> list[str]:
        job, dates = self._job, self._call.labels.get("T")
        ends = np.arange(self._count) * job.step + job.window - 1 - self._blank_rows
        return [
            f"the one ending {'in row ' + str(x) if dates is None else spell(dates[x])}"
            for x in ends.tolist()
        ]

    def ready(self, wants_weights: bool) -> tuple[Job, WindowData, bool]:
        """The job and data that batch the function, or else that hold each window's result.

        It also says whether those results are models.
        """
        job, data = self._job, self._data
        if self._is_batched:
            program = traced_anew(partial(_first_fit, job), data.rows(0, job.window))
            are_models = isinstance(program.steps.shapes, FactorModel)
            return replace(job, fingerprint=program.fingerprint()), data, are_models
        names = sorted(data.grid)
        values = itertools.product(*(np.asarray(data.grid[name]).tolist() for name in names))
        points = [dict(zip(names, point, strict=True)) for point in values]

        def of_window(number: int) -> list[Any]:
            return [self._bare(number, point, wants_weights) for point in points]

        found = each_result(of_window, self._window_ends(), "windows")
        flat = [value for values in found for value in values or [None] * len(points)]
        leading = self._count, *(len(data.grid[name]) for name in names)

        def on_device(leaf: np.ndarray) -> Any:
            leaf = leaf.astype(data.returns.dtype) if leaf.dtype.kind == "f" else leaf
            return jnp.asarray(leaf.reshape(leading + leaf.shape[1:]))

        fitted = jax.tree.map(on_device, host_results.stacked(flat, self._blank_rows > 0))
        places = {name: np.arange(len(values)) for name, values in data.grid.items()}
        data = data._replace(options={}, grid=places, fitted=fitted, first=np.int32(0))
        job = replace(job, function=_fitted_on_host, options=())
        return job, data, isinstance(fitted, FactorModel)
