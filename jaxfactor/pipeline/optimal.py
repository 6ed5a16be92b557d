"""What `backtest(rule="optimal")` adds to the pipeline."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxfactor.checks import holdings
from jaxfactor.checks.mandates import on_assets
from jaxfactor.frames.parameters import usual_rule
from jaxfactor.frames.unlabel import unlabel
from jaxfactor.pipeline.analyses import HoldPortfolios, Run
from jaxfactor.pipeline.jobs import after_blank_rows
from jaxfactor.pipeline.request import Inputs, Request
from jaxfactor.tables.labelled import labelled_as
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
_LIMITS = {"exposure_lower", "exposure_upper"}


def split_mandate(inputs: Inputs) -> tuple[Inputs, dict[str, Any]]:
    """The inputs without the optimiser's terms, and those terms."""
    names = {*_DEFAULTS, *_AXES}
    if takes(inputs.estimator, "exposures"):
        if _LIMITS & {*inputs.options, *(inputs.grid or {})}:
            raise ValueError(
                "exposures goes to this estimator, so it cannot also be limited. Pass a function "
                "that takes the estimator's exposures under another name."
            )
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


def _bare_terms(request: Request, given: Mapping[str, Any]) -> dict[str, Any]:
    """The terms as numbers and arrays, matched to the returns' assets and dates."""
    assets, terms = request.call.labels.get("N"), {}
    for name, value in given.items():
        is_table = name in _AXES and (isinstance(value, Mapping) or np.ndim(value) > 0)
        if name in ("means", "benchmark", "exposures") and not is_table:
            raise TypeError(f"{name} must have a value for each asset, not {value!r}.")
        value = labelled_as(name, value, _AXES[name]) if is_table else value
        if is_table and name in ("lower", "upper") and assets is not None:
            value = holdings.on_labels(name, value, assets, "assets", np.nan)
        terms[name] = value if name in _AXES else usual_rule(name).checked(name, value)
    terms = on_assets(terms, assets, bool(_LIMITS & set(request.grid)))
    tables = {name: value for name, value in terms.items() if np.ndim(value)}
    returns = request.tables.get("returns", request.call.arguments["returns"])
    call = unlabel({"returns": returns, **tables}, {"returns": ("T", "N"), **_AXES})
    if call.gaps.get("benchmark"):
        call = holdings.settle_gaps(call, "benchmark")
    return terms | {name: call.arguments[name] for name in tables}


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

    def prepare(self, request: Request, schedule: Any, data: Any) -> Any:
        """Check the terms, before any window is fitted."""
        self._terms = _bare_terms(request, self._mandate)
        return super().prepare(request, schedule, data)

    def complete(self, run: Run) -> Portfolio:
        """Each window's portfolio, in turn."""
        schedule, grid = run.schedule, run.request.grid
        terms = _DEFAULTS | self._terms | {"cost": self.cost, "level": self.level}
        last_rows = schedule.length - 1 + self.hold * np.arange(schedule.count)
        dated = {
            name: after_blank_rows(terms.pop(name), schedule.blank_rows)[last_rows]
            for name in ("means", "benchmark")
            if np.ndim(terms.get(name, 0)) == 2
        }
        trading = Trading(
            schedule.length, self.hold, self.drift, self._uses_model_means, tuple(grid)
        )
        swept = {name: values for name, values in grid.items() if name in self.task_names}
        return rebalance(run.outputs, run.data.returns, terms, dated, swept, trading)
