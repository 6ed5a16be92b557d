"""From arrays over a grid of settings to tidy tables."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxfactor.experiments.tally import Moments
from jaxfactor.kernels.model.options import check_choice
from jaxfactor.tables.messages import warn

Folder = str | os.PathLike[str] | None


def as_tuple(name: str, values: Any) -> tuple[Any, ...]:
    """The distinct values of a setting, which may be a single one."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    distinct = tuple(dict.fromkeys(x.item() if hasattr(x, "item") else x for x in values))
    if not distinct:
        raise ValueError(f"{name} is empty.")
    return distinct


def in_precision(values: np.ndarray, precision: str) -> np.ndarray:
    """A study's data in the precision that was asked for."""
    check_choice("precision", precision, ("float64", "float32"))
    return values.astype(precision)


def checkpoint_in(folder: Folder, name: str) -> Path | None:
    """The file of one of a study's runs."""
    return None if folder is None else Path(folder, f"{name}.npz")


def tidy(axes: Mapping[str, Any], columns: Mapping[str, Any]) -> pd.DataFrame:
    """A row for each combination of the axes, from arrays with those axes in that order."""
    index = pd.MultiIndex.from_product(list(map(list, axes.values())), names=list(axes))
    return pd.DataFrame({name: np.ravel(x) for name, x in columns.items()}, index).reset_index()


def with_errors(
    axes: Mapping[str, Sequence[Any]], moments: Moments, names: Sequence[str], replications: int
) -> pd.DataFrame:
    """The means of a dict of outputs, their standard errors, and the count of failed fits."""
    columns: dict[str, Any] = {}
    for name in names:
        columns |= {name: moments.mean[name], f"{name}_se": moments.se[name]}
    count = moments.count[names[0]]
    return tidy(axes, columns | {"replications": count, "failed": replications - count})


def report_failures(table: pd.DataFrame) -> pd.DataFrame:
    """Warn if the table's `failed` column counts any."""
    if rows := int((table["failed"] > 0).sum()):
        warn(
            f"Some fits failed, up to {table['failed'].max():,} in each of {rows:,} rows. "
            "They are counted in the column 'failed', and left out of the means."
        )
    return table
