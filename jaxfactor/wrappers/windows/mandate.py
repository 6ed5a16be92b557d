"""A backtest's mandate: its terms, matched to the assets and to the date of each choice."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxfactor.kernels.model.axes import resolve_axes
from jaxfactor.kernels.windows.job import takes
from jaxfactor.tables import arrays, matching
from jaxfactor.tables.dates import as_dates
from jaxfactor.tables.exposures import by_date_and_asset
from jaxfactor.tables.labelled import labelled_as
from jaxfactor.tables.lags import rows_in_force
from jaxfactor.tables.messages import spell
from jaxfactor.wrappers.calls.closed_days import on_open_days
from jaxfactor.wrappers.calls.parameters import usual_rule
from jaxfactor.wrappers.calls.unlabel import unlabel
from jaxfactor.wrappers.checks import holdings
from jaxfactor.wrappers.checks.conflicts import BOUNDS, CAPS, LIMITS
from jaxfactor.wrappers.checks.mandates import on_assets, with_dummies
from jaxfactor.wrappers.windows.declared import is_ours, own_options
from jaxfactor.wrappers.windows.request import Inputs, Request
from jaxfactor.wrappers.windows.schedule import Schedule

DEFAULTS = {"risk_aversion": 1.0, "cost_aversion": 1.0, "budget": 1.0, "shrinkage": 0.0}
AXES = {
    "means": ("*T", "N"),
    "benchmark": ("*T", "N"),
    "lower": ("*T", "N"),
    "upper": ("*T", "N"),
    "exposures": ("*T", "N", "E"),
    "exposure_lower": ("*T", "E"),
    "exposure_upper": ("*T", "E"),
}
TERMS = frozenset({*DEFAULTS, *AXES, *CAPS})
LEAST_VARIANCE_TERMS = frozenset({*BOUNDS, *CAPS, "shrinkage"})


def has_mandate(inputs: Inputs) -> bool:
    """Whether a rule of minimum variance has caps, or bounds that differ by asset or by date."""
    given = {**inputs.options, **(inputs.by_period or {}), **(inputs.grid or {})}
    given = {x: y for x, y in given.items() if x not in own_options(inputs.estimator)}
    bounds = [given.get(name, 0) for name in BOUNDS.keys() - set(inputs.grid or {})]
    is_capped = any(given.get(name) is not None for name in CAPS)
    return is_capped or any(isinstance(x, Mapping) or np.ndim(x) for x in bounds)


def split_mandate(inputs: Inputs, known: Collection[str]) -> tuple[Inputs, dict[str, Any]]:
    """The inputs without the optimiser's terms, and those terms."""
    names = set(known) - ({"exposures"} if takes(inputs.estimator, "exposures") else set())
    names -= own_options(inputs.estimator)
    if "previous" in inputs.options and not takes(inputs.estimator, "previous"):
        raise TypeError("A backtest starts from cash and keeps its holdings, so takes no previous.")
    by_period = inputs.by_period or {}
    if undated := (set(by_period) & names) - set(AXES):
        raise ValueError(f"{min(undated)} cannot change by period. Only {', '.join(AXES)} can.")
    terms = {
        x: y for x, y in {**inputs.options, **by_period}.items() if x in names and y is not None
    }
    if twice := set(terms) & set(inputs.grid or {}):
        raise ValueError(f"{min(twice)} is given twice: as an option, and in grid.")
    return inputs._replace(
        by_period={x: y for x, y in by_period.items() if x not in names},
        options={x: y for x, y in inputs.options.items() if x not in names},
    ), terms


def refuse_stray_terms(inputs: Inputs, known: Collection[str]) -> None:
    """Refuse a term of a mandate that neither the rule nor one of our estimators takes."""
    if not is_ours(inputs.estimator):
        return
    if "cost" in (inputs.grid or {}):
        raise TypeError("cost cannot go in grid. Sweep cost_aversion, or call backtest for each.")
    for name in sorted({*inputs.options, *(inputs.by_period or {})} & TERMS - set(known)):
        if not takes(inputs.estimator, name):
            raise TypeError(f'In a backtest, {name} needs rule="optimal".')


def limits_loadings(request: Request, terms: Mapping[str, Any]) -> bool:
    """Whether the exposures went to the estimator, so that limits bind each window's own."""
    has_limits = bool(LIMITS.keys() & {*terms, *request.grid})
    return has_limits and "exposures" in request.call.arguments


def is_dated(name: str, value: Any) -> bool:
    """Whether a term has a row for each date."""
    return name in AXES and np.ndim(value) == len(AXES[name])


def _rows_for(name: str, dates: pd.Index, choices: pd.Index) -> np.ndarray:
    rows = rows_in_force(name, dates, choices)
    if (rows < 0).any():
        first = spell(choices[int(np.argmin(rows))])
        raise ValueError(
            f"{name} has no row for the choice on {first} or before it. "
            f"Its dates run from {matching.span(dates.sort_values())}."
        )
    return rows


def _exposures_by_choice(
    table: pd.DataFrame, assets: pd.Index, choices: pd.Index
) -> tuple[np.ndarray, pd.Index]:
    """From a long table, each asset's last row by each choice, and the names of the columns."""
    table = with_dummies(table)
    values, _ = arrays.as_floats("exposures", table, ("rows", "E"))
    codes, dates = pd.factorize(table.index.get_level_values(0))
    columns = assets.get_indexer(matching.spelled_like(table.index.get_level_values(1), assets))
    dates = pd.Index(dates)
    order = (dates if (known := as_dates(dates)) is None else known).argsort()
    rows = np.full((len(dates), len(assets)), -1)
    rows[codes[columns >= 0], columns[columns >= 0]] = np.flatnonzero(columns >= 0)
    carried = pd.DataFrame(rows[order]).where(rows[order] >= 0).ffill().fillna(-1).to_numpy(int)
    chosen = carried[_rows_for("exposures", dates[order], choices)]
    return np.where(chosen[:, :, None] < 0, np.nan, values[chosen]), table.columns


class BareTerms(NamedTuple):
    """The terms as numbers and arrays. Those that `is_dated` have a row for each choice."""

    values: dict[str, Any]
    labels: Mapping[str, pd.Index]


def _checked(name: str, value: Any, assets: pd.Index | None) -> Any:
    if name not in AXES:
        return usual_rule(name).checked(name, value)
    if not isinstance(value, Mapping) and np.ndim(value) == 0:
        if name in ("means", "benchmark", "exposures"):
            raise TypeError(f"{name} must have a value for each asset, not {value!r}.")
        return value
    value = labelled_as(name, value, ("N", "E") if name == "exposures" else AXES[name])
    if name in BOUNDS and assets is not None:
        return holdings.on_labels(name, value, assets, "assets", np.nan)
    return value


def bare_terms(request: Request, schedule: Schedule, given: Mapping[str, Any]) -> BareTerms:
    """The terms, matched to the returns' assets and to the last date of each window."""
    assets, dates = (request.call.labels.get(axis) for axis in ("N", "T"))
    terms = {name: _checked(name, value, assets) for name, value in given.items()}
    ends = schedule.window - 1 + schedule.step * np.arange(schedule.count)
    # A mandate's row holds until the next one, where a forecast is for its own date alone.
    chosen: dict[str, Any] = {}
    if assets is not None and dates is not None:
        for name in (*BOUNDS, *LIMITS):
            if isinstance(table := terms.get(name), pd.DataFrame):
                terms[name] = chosen[name] = table.iloc[_rows_for(name, table.index, dates[ends])]
        long = by_date_and_asset("exposures", terms.get("exposures"), assets)
        if long is not None:
            cube, columns = _exposures_by_choice(pd.DataFrame(long), assets, dates[ends])
            terms["exposures"], chosen["exposures"] = pd.DataFrame(cube[0], assets, columns), cube
    if limits_loadings(request, terms):
        limits = {name: terms.pop(name) for name in LIMITS.keys() & terms.keys()}
        terms = on_assets(terms, assets)
    else:
        limits, terms = {}, on_assets(terms, assets, bool(LIMITS.keys() & set(request.grid)))
    by_choice = chosen.keys() - {"exposures"}
    tables = {name: x for name, x in terms.items() if np.ndim(x) and name not in by_choice}
    returns = request.tables.get("returns", request.call.arguments["returns"])
    axes = {name: resolve_axes(AXES[name], np.ndim(x)) for name, x in tables.items()}
    call = unlabel({"returns": returns, **tables}, {"returns": ("T", "N"), **axes})
    if request.is_open is not None:
        call = on_open_days(call, request.is_open)
    if call.gaps.get("benchmark"):
        call = holdings.settle_gaps(call, "benchmark")
    for name in tables:
        value = call.arguments[name]
        terms[name] = value[ends] if is_dated(name, value) else value
    for name in chosen.keys() & terms.keys():
        terms[name] = np.asarray(chosen[name] if name == "exposures" else terms[name], float)
    return BareTerms(terms | limits, call.labels)
