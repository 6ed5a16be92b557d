"""Results in words and tables."""

from typing import Any

import jax
import numpy as np

from jaxfactor.kernels.model.axes import field_axes
from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.status import Status
from jaxfactor.wrappers.calls.labels import factor_names

_MOST_ROWS = 60


def one_line(model: FactorModel) -> str:
    """The model's sizes and outcome. It must hold for tracers, batches and mapped leaves too."""
    parts = [repr(model.method)]
    if batch := getattr(model.status, "shape", ()):
        return f"FactorModel({parts[0]}, batch={batch})"
    factors, loadings = (list(getattr(x, "shape", ())) for x in (model.factors, model.loadings))
    if len(factors) == len(loadings) == 2:
        parts += [f"periods={factors[0]}", f"assets={loadings[0]}", f"k={factors[1]}"]
    is_known = not isinstance(model.status, jax.core.Tracer)
    if is_known and isinstance(model.status, int | np.integer | jax.Array):
        parts.append(f"status={Status(int(model.status)).name}")
    return f"FactorModel({', '.join(parts)})"


def _table(header: list[str], rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
        for row in [header, *rows]
    ]
    return [lines[0], "-" * len(lines[0]), *lines[1:]]


def _used(kept: Any) -> str:
    left_out = kept.size - int(kept.sum())
    return f"{int(kept.sum()):,}" + (f" ({left_out:,} left out)" if left_out else "")


def _facts(model: FactorModel, status: Status) -> dict[str, str]:
    alpha, r_squared = np.asarray(model.alpha), np.asarray(model.r_squared)
    periods, assets = np.asarray(model.periods_used), np.asarray(model.observations) > 0
    cells = int(periods.sum()) * int(assets.sum())
    steps = int(model.iterations)
    facts = {
        "Periods": _used(periods),
        "Assets": _used(assets),
        "Missing cells": f"{1 - np.asarray(model.observations).sum() / cells:.1%}",
        "Status": status.name + (f" after {steps} iteration{'s' * (steps > 1)}" if steps else ""),
        "Mean R-squared": f"{np.nanmean(r_squared):.3f}",
        "RMS alpha": f"{np.sqrt(np.nanmean(alpha**2)):.4g}",
    }
    if model.total_r_squared is not None and model.predictive_r_squared is not None:
        shares = float(model.total_r_squared), float(model.predictive_r_squared)
        facts["Pooled R2"] = "{:.4f} total, {:.4f} predictive".format(*shares)
    if model.safeguarded:
        facts["Safeguard"] = "taken, since the plain fit collapsed"
    if model.log_likelihood is not None:
        facts["Log-likelihood"] = f"{float(model.log_likelihood):,.2f}"
    for name, flags in (("assets", model.heywood_assets), ("periods", model.heywood_periods)):
        if flags is not None and np.asarray(flags).any():
            facts[f"Heywood {name}"] = str(np.asarray(flags).sum())
    return facts


def _factor_table(model: Any) -> list[str]:
    mean, shares = np.asarray(model.factor_mean), np.asarray(model.variance_explained())
    deviation = np.sqrt(np.diag(np.asarray(model.factor_covariance)))
    sharpe = mean / np.where(deviation > 0, deviation, np.nan)
    columns = zip(mean, deviation, sharpe, shares, np.cumsum(shares), strict=True)
    names = map(str, getattr(model.factor_mean, "index", factor_names(len(mean))))
    rows = [
        [name, *map(format, numbers, ("#.4g", "#.4g", ".3f", ".1%", ".1%"))]
        for name, numbers in zip(names, columns, strict=True)
    ]
    header = ["Factor", "Mean", "Std dev", "Sharpe", "Explained", "Cumulative"]
    return [*_table(header, rows), "Means, deviations and Sharpe ratios are per period."]


def _spread_table(series: dict[str, np.ndarray]) -> list[str]:
    """Where some numbers lie, over the members of a batch."""
    rows = [
        [name, *(f"{x:.4g}" for x in (np.nanmean(values), *np.nanquantile(values, [0, 0.5, 1])))]
        for name, values in series.items()
        if not np.isnan(values).all()
    ]
    return _table(["", "Mean", "Least", "Median", "Most"], rows) if rows else []


def statuses(codes: Any) -> str:
    """How many there are of each status."""
    found = zip(*np.unique(np.asarray(codes), return_counts=True), strict=True)
    return ", ".join(f"{Status(int(code)).name} in {count:,}" for code, count in found)


def _batch_summary(model: FactorModel) -> str:
    """Windows, points of a grid or replications, with whichever fields were kept."""
    fits = np.asarray(model.status).size

    def by_fit(values: Any) -> np.ma.MaskedArray:
        return np.ma.masked_invalid(np.asarray(values, float).reshape(fits, -1))

    series = {}
    if model.alpha is not None:
        series["Assets"] = by_fit(model.alpha).count(axis=1)
        series["RMS alpha"] = np.ma.sqrt((by_fit(model.alpha) ** 2).mean(axis=1))
    if model.r_squared is not None:
        series["Mean R-squared"] = by_fit(model.r_squared).mean(axis=1)
    if model.factor_mean is not None:
        means = by_fit(model.factor_mean).T
        names = getattr(model.factor_mean, "columns", factor_names(len(means)))
        series |= {f"Mean of {name}": mean for name, mean in zip(names, means, strict=True)}
    if np.any(np.asarray(model.iterations)):
        series["Iterations"] = by_fit(model.iterations)
    table = _spread_table(
        {name: np.ma.filled(x.astype(float), np.nan) for name, x in series.items()}
    )
    title = f"Factor models: {model.method}, {fits:,} fits"
    return "\n".join([title, "", f"Status: {statuses(model.status)}", "", *table]).rstrip()


def model_summary(model: FactorModel) -> str:
    """The text of `FactorModel.summary`."""
    if np.ndim(model.status):
        return _batch_summary(model)
    status, k = Status(int(model.status)), model.factors.shape[1]
    lines = [f"Factor model: {model.method}, {k} factor{'s' * (k != 1)}", ""]
    if not status.has_result:
        return "\n".join([*lines, f"{status.name}: {status.message}"])
    lines += [f"{name:<15} {value}" for name, value in _facts(model, status).items()]
    if k:
        lines += ["", *_factor_table(model)]
    if status != Status.OK:
        lines += ["", status.message]
    return "\n".join(lines)


def _single_numbers(result: Any) -> dict[str, str]:
    numbers = {}
    for name, value in vars(result).items():
        if isinstance(value, str):
            numbers[name] = value
        elif isinstance(value, jax.core.Tracer) or np.ndim(value) > 0 or name == "drift":
            continue
        elif isinstance(value, int | float | np.number | jax.Array):
            numbers[name] = Status(int(value)).name if name == "status" else f"{value:.6g}"
    return numbers


def fields_line(result: Any) -> str:
    """A result's single numbers, and the shapes of its other fields."""
    shapes = {name: f"<{x.shape}>" for name, x in vars(result).items() if getattr(x, "ndim", 0)}
    parts = (f"{name}={text}" for name, text in (_single_numbers(result) | shapes).items())
    return f"{type(result).__name__}({', '.join(parts)})"


def fields_summary(result: Any) -> str:
    """A result's single numbers, and its first vector beside those declared like it."""
    lines = [f"{name:<24}{text}" for name, text in _single_numbers(result).items()]
    kind: Any = type(result)
    vectors = {
        name: x for name, x in field_axes(kind).items() if np.ndim(getattr(result, name)) == 1
    }
    if vectors:
        names = [name for name, axes in vectors.items() if axes == next(iter(vectors.values()))]
        first = getattr(result, names[0])
        labels = first.index.astype(str) if hasattr(first, "iloc") else map(str, range(len(first)))
        columns = [np.asarray(getattr(result, name), float) for name in names]
        rows = [
            [label, *(f"{x:.4g}" for x in row)]
            for label, *row in zip(labels, *columns, strict=True)
        ]
        lines += ["", *_table(["", *names], rows[:_MOST_ROWS])]
        lines += [f"and {len(rows) - _MOST_ROWS:,} more"] * (len(rows) > _MOST_ROWS)
    if not lines:
        arrays = {name: x for name, x in vars(result).items() if getattr(x, "ndim", 0)}
        lines = _spread_table({name: np.asarray(x, float).ravel() for name, x in arrays.items()})
    if getattr(result, "reason", None):
        lines += ["", result.reason]
    return "\n".join(lines)
