"""What `backtest(rule="optimal")` adds to the pipeline."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxfactor.kernels.model.concerns import Concern
from jaxfactor.kernels.model.status import Status
from jaxfactor.kernels.windows.choosing import KeepOutlook, Portfolio
from jaxfactor.kernels.windows.rebalancing import Trading, allowed_turnover, rebalance
from jaxfactor.tables.messages import name_some
from jaxfactor.wrappers.checks import holdings
from jaxfactor.wrappers.checks.conflicts import BOUNDS, LIMITS, conflict
from jaxfactor.wrappers.checks.mandates import on_columns
from jaxfactor.wrappers.windows.analyses import HoldPortfolios, Run
from jaxfactor.wrappers.windows.mandate import (
    AXES,
    DEFAULTS,
    TERMS,
    bare_terms,
    is_dated,
    limits_loadings,
)
from jaxfactor.wrappers.windows.request import Request
from jaxfactor.wrappers.windows.widening import with_assets


class HoldOptimal(HoldPortfolios):
    """The analysis of a backtest that trades to `optimal_weights` from the holdings that it has."""

    task_names = TERMS - {"means", "benchmark", "exposures"}

    def __init__(self, mandate: Mapping[str, Any], rule: str, **trading: Any) -> None:
        super().__init__(rule, **trading)
        self.task, self._mandate = KeepOutlook(), dict(mandate)
        self._uses_model_means = isinstance(mandate.get("means"), str)
        if self._uses_model_means and (word := self._mandate.pop("means")) != "model":
            raise ValueError(f'means must be a table, an array or "model", not {word!r}.')
        self._terms: dict[str, Any] = {}
        self._labels: Any = {}
        self._outlooks: Any = None

    def prepare(self, request: Request, schedule: Any, data: Any) -> Any:
        """Check the terms, before any window is fitted."""
        self._terms, self._labels = bare_terms(request, schedule, self._mandate)
        return super().prepare(request, schedule, data)

    def _match_limits(self, factors: pd.Index | None, count: int) -> None:
        """Give each of the model's factors its limits."""
        if factors is not None:
            self._labels = {**self._labels, "E": factors}
        for name in LIMITS.keys() & self._terms.keys():
            columns = pd.RangeIndex(count) if factors is None else factors
            self._terms[name] = limits = on_columns(name, self._terms[name], columns)
            if (found := limits.shape[-1]) != count:
                raise ValueError(f"{name} has {found} limits, but there are {count} factors.")

    def complete(self, run: Run) -> Portfolio:
        """Each window's portfolio, in turn."""
        schedule, grid, self._outlooks = run.schedule, run.request.grid, run.outputs
        from_model = {"means": "means"} if self._uses_model_means else {}
        if limits_loadings(run.request, self._terms):
            from_model["exposures"] = "loadings"
            self._match_limits(run.request.call.labels.get("K"), run.outputs.loadings.shape[-1])
        terms = DEFAULTS | self._terms | {"cost": self.costs(run), "level": self.level}
        if (is_given := run.data.is_given) is not None:
            terms = {x: with_assets(y, AXES.get(x, ()), len(is_given)) for x, y in terms.items()}
        dated = {name: terms.pop(name) for name in AXES if is_dated(name, terms.get(name))}
        self.benchmark = (terms | dated).get("benchmark")
        trading = Trading(
            schedule.length, self.hold, self.drift, tuple(from_model.items()), tuple(grid)
        )
        swept = {name: values for name, values in grid.items() if name in self.task_names}
        return rebalance(run.outputs, run.data.returns, terms, dated, swept, trading)

    def conflict(self, run: Run, result: Any) -> str | None:
        """The terms that the first window without a portfolio could not meet."""
        failed = np.argwhere(np.asarray(run.outputs.status) == Status.NO_PORTFOLIO)
        if not len(failed):
            return None
        (window, *point), grid = failed[0], run.request.grid
        places = dict(zip(grid, point, strict=True))
        swept = {name: grid[name][i] for name, i in places.items() if name in self.task_names}
        # The outlooks have one entry for all the values of a term.
        place = window, *(0 if name in swept else i for name, i in places.items())
        outlook = jax.tree.map(lambda leaf: np.asarray(leaf)[place], self._outlooks)
        own = slice(run.request.call.size("N"))
        outlook = outlook._replace(
            **{
                x: getattr(outlook, x)[own]
                for x in ("loadings", "residual_variance", "periods_absent")
            }
        )
        is_barred = np.asarray(run.outputs.concerns)[window, *point][own] & Concern.NO_FORECAST > 0
        terms = {x: y[window] if is_dated(x, y) else y for x, y in self._terms.items()}
        # A window that fails keeps the holdings that it was to trade from.
        previous = np.nan_to_num(result.weights[window, *point])
        terms = DEFAULTS | terms | swept | {"previous": previous}
        if limits_loadings(run.request, terms):
            terms["exposures"] = outlook.loadings
        for name in BOUNDS.keys() & terms.keys():
            if np.ndim(terms[name]):
                terms[name] = np.where(is_barred, np.nan, terms[name])
        is_held = holdings.can_be_held(outlook) & ~is_barred
        if (cap := terms.get("max_turnover")) is not None:
            terms["max_turnover"] = float(allowed_turnover(cap, previous, is_held))
        if "benchmark" in terms:
            terms["benchmark"] = np.where(holdings.left_out(outlook), 0, terms["benchmark"])
        if is_barred.any() and not is_held.any():
            reason: str | None = "every asset with risk lacks a mean or an exposure"
        else:
            reason = conflict(terms, is_held, self._labels, outlook)
        if reason is None:
            return None
        name = name_some(np.array([window]), run.request.call.labels.get("W"))
        return f"There is no such portfolio in the window of {name}: {reason}."
