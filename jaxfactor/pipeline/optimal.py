"""What `backtest(rule="optimal")` adds to the pipeline."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxfactor.checks import holdings
from jaxfactor.checks.conflicts import BOUNDS, LIMITS, conflict
from jaxfactor.checks.mandates import on_assets, on_columns
from jaxfactor.frames.closed_days import on_open_days
from jaxfactor.frames.parameters import usual_rule
from jaxfactor.frames.unlabel import unlabel
from jaxfactor.model.concerns import Concern
from jaxfactor.model.status import Status
from jaxfactor.pipeline.analyses import HoldPortfolios, Run
from jaxfactor.pipeline.jobs import after_blank_rows
from jaxfactor.pipeline.request import Inputs, Request
from jaxfactor.pipeline.widening import with_assets
from jaxfactor.tables.labelled import labelled_as
from jaxfactor.tables.messages import name_some
from jaxfactor.windows.choosing import KeepOutlook, Portfolio
from jaxfactor.windows.job import takes
from jaxfactor.windows.rebalancing import Trading, rebalance

_DEFAULTS = {"risk_aversion": 1.0, "cost_aversion": 1.0, "budget": 1.0, "shrinkage": 0.0}
_AXES = {
    "means": ("*T", "N"),
    "benchmark": ("*T", "N"),
    "lower": ("N",),
    "upper": ("N",),
    "exposures": ("N", "E"),
    "exposure_lower": ("E",),
    "exposure_upper": ("E",),
}


def split_mandate(inputs: Inputs) -> tuple[Inputs, dict[str, Any]]:
    """The inputs without the optimiser's terms, and those terms."""
    names = {*_DEFAULTS, *_AXES}
    if takes(inputs.estimator, "exposures"):
        names.remove("exposures")
    if "previous" in inputs.options and not takes(inputs.estimator, "previous"):
        raise TypeError("A backtest starts from cash and keeps its holdings, so takes no previous.")
    by_period = inputs.by_period or {}
    if undated := (set(by_period) & names) - {"means", "benchmark"}:
        raise ValueError(f"{min(undated)} cannot change by period. Only means and benchmark can.")
    terms = {
        x: y for x, y in {**inputs.options, **by_period}.items() if x in names and y is not None
    }
    if twice := set(terms) & set(inputs.grid or {}):
        raise ValueError(f"{min(twice)} is given twice: as an option, and in grid.")
    return inputs._replace(
        by_period={x: y for x, y in by_period.items() if x not in names},
        options={x: y for x, y in inputs.options.items() if x not in names},
    ), terms


def _limits_loadings(request: Request, terms: Mapping[str, Any]) -> bool:
    """Whether the exposures went to the estimator, so that limits bind each window's own."""
    has_limits = bool(LIMITS.keys() & {*terms, *request.grid})
    return has_limits and "exposures" in request.call.arguments


def _bare_terms(request: Request, given: Mapping[str, Any]) -> tuple[dict[str, Any], Any]:
    """The terms as arrays matched to the returns' assets and dates, and their axes' labels."""
    assets, terms = request.call.labels.get("N"), {}
    for name, value in given.items():
        is_table = name in _AXES and (isinstance(value, Mapping) or np.ndim(value) > 0)
        if name in ("means", "benchmark", "exposures") and not is_table:
            raise TypeError(f"{name} must have a value for each asset, not {value!r}.")
        value = labelled_as(name, value, _AXES[name]) if is_table else value
        if is_table and name in BOUNDS and assets is not None:
            value = holdings.on_labels(name, value, assets, "assets", np.nan)
        terms[name] = value if name in _AXES else usual_rule(name).checked(name, value)
    if _limits_loadings(request, terms):
        limits = {name: terms.pop(name) for name in LIMITS.keys() & terms.keys()}
        terms = on_assets(terms, assets)
    else:
        limits, terms = {}, on_assets(terms, assets, bool(LIMITS.keys() & set(request.grid)))
    tables = {name: value for name, value in terms.items() if np.ndim(value)}
    returns = request.tables.get("returns", request.call.arguments["returns"])
    call = unlabel({"returns": returns, **tables}, {"returns": ("T", "N"), **_AXES})
    if request.is_open is not None:
        call = on_open_days(call, request.is_open)
    if call.gaps.get("benchmark"):
        call = holdings.settle_gaps(call, "benchmark")
    return terms | limits | {name: call.arguments[name] for name in tables}, call.labels


class HoldOptimal(HoldPortfolios):
    """The analysis of a backtest that trades to `optimal_weights` from the holdings that it has."""

    task_names = frozenset({*_DEFAULTS, *_AXES} - {"means", "benchmark", "exposures"})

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
        self._terms, self._labels = _bare_terms(request, self._mandate)
        return super().prepare(request, schedule, data)

    def _match_limits(self, factors: pd.Index | None, count: int) -> None:
        """Give each of the model's factors its limits."""
        if factors is not None:
            self._labels = {**self._labels, "E": factors}
        for name in LIMITS.keys() & self._terms.keys():
            columns = pd.RangeIndex(count) if factors is None else factors
            self._terms[name] = limits = on_columns(name, self._terms[name], columns)
            if limits.shape != (count,):
                raise ValueError(f"{name} has {limits.size} limits, but there are {count} factors.")

    def complete(self, run: Run) -> Portfolio:
        """Each window's portfolio, in turn."""
        schedule, grid, self._outlooks = run.schedule, run.request.grid, run.outputs
        from_model = {"means": "means"} if self._uses_model_means else {}
        if _limits_loadings(run.request, self._terms):
            from_model["exposures"] = "loadings"
            self._match_limits(run.request.call.labels.get("K"), run.outputs.loadings.shape[-1])
        terms = _DEFAULTS | self._terms | {"cost": self.cost, "level": self.level}
        if (is_given := run.data.is_given) is not None:
            terms = {x: with_assets(y, _AXES.get(x, ()), len(is_given)) for x, y in terms.items()}
        last_rows = schedule.length - 1 + self.hold * np.arange(schedule.count)
        dated = {
            name: after_blank_rows(terms.pop(name), schedule.blank_rows)[last_rows]
            for name in ("means", "benchmark")
            if np.ndim(terms.get(name, 0)) == 2
        }
        trading = Trading(
            schedule.length, self.hold, self.drift, tuple(from_model.items()), tuple(grid)
        )
        swept = {name: values for name, values in grid.items() if name in self.task_names}
        return rebalance(run.outputs, run.data.returns, terms, dated, swept, trading)

    def conflict(self, run: Run) -> str | None:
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
            loadings=outlook.loadings[own], residual_variance=outlook.residual_variance[own]
        )
        is_barred = np.asarray(run.outputs.concerns)[window, *point][own] & Concern.NO_FORECAST > 0
        terms = _DEFAULTS | self._terms | swept
        if _limits_loadings(run.request, terms):
            terms["exposures"] = outlook.loadings
        for name in BOUNDS.keys() & terms.keys():
            if np.ndim(terms[name]):
                terms[name] = np.where(is_barred, np.nan, terms[name])
        is_held = holdings.can_be_held(outlook) & ~is_barred
        if is_barred.any() and not is_held.any():
            reason: str | None = "every asset with risk lacks a mean or an exposure"
        else:
            reason = conflict(terms, is_held, self._labels)
        if reason is None:
            return None
        name = name_some(np.array([window]), run.request.call.labels.get("W"))
        return f"There is no such portfolio in the window of {name}: {reason}."
