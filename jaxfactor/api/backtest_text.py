"""A backtest on one screen."""

from typing import Any

import numpy as np
import pandas as pd

from jaxfactor.api.text import statuses
from jaxfactor.tables.calendar import Calendar
from jaxfactor.tables.dates import as_dates

_MOST_POINTS = 5  # Of a grid.


def _by_date(series: Any) -> pd.DataFrame:
    """A field with a row for each date, and a column for each point of any grid."""
    if not isinstance(series, pd.Series | pd.DataFrame):
        return pd.DataFrame(np.asarray(series).reshape(len(series), -1))
    table: Any = pd.DataFrame(series)
    if as_dates(table.index) is not None or table.index.nlevels == 1 or series.ndim == 1:
        return table
    # The rows are the dates and all but the last axis of the grid, in full.
    dates = table.index.unique(0)
    outer = table.index.droplevel(0)[: len(table) // len(dates)]
    points = pd.Series(0, outer).to_frame().reindex(columns=table.columns, fill_value=0).stack()
    return pd.DataFrame(table.to_numpy().reshape(len(dates), -1), dates, points.index)


def root_mean_square(series: Any) -> Any:
    """One number from a field by date, or one for each point of a grid."""
    found = (_by_date(series) ** 2).mean() ** 0.5
    return found if np.ndim(series) > 1 else found.iloc[0]


def annual_figures(returns: Any) -> str:
    """A table of a strategy's yearly mean, volatility and Sharpe ratio, if its dates say how."""
    if not isinstance(returns, pd.Series | pd.DataFrame):
        return ""
    table = _by_date(returns)
    if (periods := Calendar(as_dates(table.index), table.to_numpy()).per_year()) is None:
        return ""
    mean, volatility = periods * table.mean(), periods**0.5 * table.std()
    figures = pd.DataFrame({"mean": mean, "volatility": volatility, "sharpe": mean / volatility})
    text = figures.to_string(
        index=len(figures) > 1, float_format="{:.4g}".format, max_rows=_MOST_POINTS
    )
    return f"\n\nFor a year of {periods} periods:\n{text}"


def figures_table(result: Any, figures: dict[str, Any]) -> pd.DataFrame:
    """A column for each figure that a backtest has, and a row for each point of any grid."""
    columns = {name: np.ravel(x) for name, x in figures.items() if x is not None}
    return pd.DataFrame(columns, _by_date(result.returns).columns)


def backtest_summary(result: Any, figures: dict[str, Any]) -> str:
    """Some figures for one period, how the windows ended, and figures for a year."""
    table = figures_table(result, figures)
    if np.ndim(result.returns) == 1:
        text = "\n".join(f"{name:<26}{x:.6g}" for name, x in table.iloc[0].items())
    else:
        text = table.T.to_string(float_format="{:.4g}".format, max_cols=_MOST_POINTS)
    title = f"Out of sample, {len(_by_date(result.returns)):,} periods. Figures are for one period."
    ended = f"Status: {statuses(result.status)}"
    return f"{title}\n\n{text}\n\n{ended}{annual_figures(result.returns)}"
