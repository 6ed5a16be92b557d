"""Lines from a tidy table, in one plot or in a grid of them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxfactor.plots.canvas import literal, new_figure, periods_as_dates, short_dates

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_MARKED = 25
_MARKERS = "os^vDPX*"


def draw_lines(ax: "Axes", table: pd.DataFrame, x: str, y: str, line: str, log: bool) -> None:
    """A line for each value of a column, in a band of two standard errors if they are given."""
    table = table.assign(**{x: periods_as_dates(pd.Index(table[x]))})
    for i, (name, rows) in enumerate(table.groupby(line, sort=False)):
        rows = rows.sort_values(x)
        marker = _MARKERS[i % len(_MARKERS)] if len(rows) <= _MOST_MARKED else ""
        (drawn,) = ax.plot(rows[x], rows[y], marker=marker, ms=3.5, lw=1.2, label=literal(name))
        if f"{y}_se" in rows:
            low, high = rows[y] - 2 * rows[f"{y}_se"], rows[y] + 2 * rows[f"{y}_se"]
            ax.fill_between(rows[x], low, high, color=drawn.get_color(), alpha=0.15, lw=0)
    ticks = sorted(table[x].unique())
    if log:
        ax.set_xscale("log")
        ax.minorticks_off()
        ticks = [tick for tick in ticks if f"{tick}".strip("0") in ("1", "2", "25", "5")] or ticks
    if log or (len(ticks) <= 12 and table[x].dtype.kind == "i"):
        ax.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
    short_dates(ax)
    ax.grid(alpha=0.25)


def facets(
    table: pd.DataFrame,
    x: str,
    y: str | list[str],
    line: str,
    *,
    rows: str | None = None,
    columns: str | None = None,
    title: str = "",
    log: bool = False,
    headings: Mapping[Any, str] | None = None,
) -> "Figure":
    """A grid with a row for each value of `rows`, or for each `y`, and likewise columns.

    Columns with `headings` are there to be compared, so they share their vertical axes.
    """

    def levels(name: str | None) -> list[Any]:
        return [None] if name is None else list(table[name].unique())

    down = [
        (measure, value) for measure in ([y] if isinstance(y, str) else y) for value in levels(rows)
    ]
    across = levels(columns)
    figure = new_figure(1.8 + 3.7 * len(across), 0.7 + 2.7 * len(down))
    grid = figure.subplots(
        len(down), len(across), squeeze=False, sharey="row" if headings else False
    )
    for i, (measure, row) in enumerate(down):
        for j, column in enumerate(across):
            chosen = {name: value for name, value in ((rows, row), (columns, column)) if name}
            shown = table
            for name, value in chosen.items():
                shown = shown[shown[name] == value]
            draw_lines(grid[i, j], shown, x, measure, line, log)
            heading = ", ".join(f"{name} {literal(value)}" for name, value in chosen.items())
            grid[i, j].set_title(headings[column] if headings else heading, fontsize=10)
            grid[i, j].tick_params(labelsize=8)
            grid[-1, j].set_xlabel(x.replace("_", " "))
        grid[i, 0].set_ylabel(measure.replace("_", " ").replace("r2", "R²"))
    figure.legend(*grid[0, 0].get_legend_handles_labels(), title=line, loc="outside right center")
    figure.suptitle(title)
    return figure
