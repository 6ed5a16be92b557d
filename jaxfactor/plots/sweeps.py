"""Plots of results over windows, grids and studies."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxfactor.plots.canvas import axes_or_new, label_some
from jaxfactor.plots.facets import draw_lines

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DESIGN = ("periods", "panel", "tails", "rho", "case")


def stability(table: pd.DataFrame, ax: "Axes | None" = None) -> "Axes":
    """The generalised correlations of `studies.loading_stability`, over time.

    Args:
        table: The study's result, with the columns `end`, `rank` and `correlation`.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The matplotlib axes that were drawn on.

    Example:
        >>> import jaxfactor as jf, pandas as pd
        >>> table = pd.DataFrame({"end": [1, 2], "rank": 1, "correlation": [0.9, 0.8]})
        >>> ax = jf.plots.stability(table)
    """
    ax = axes_or_new(ax)
    draw_lines(ax, table, "end", "correlation", "rank", log=False)
    ax.set(xlabel="end of the window", ylabel="correlation with the full sample", ylim=(0, 1.02))
    ax.legend(title="rank", fontsize=8)
    return ax


def surface(values: Any, ax: "Axes | None" = None, *, label: str = "Sharpe ratio") -> "Axes":
    """A heat map over a grid of two options, such as a backtest's `sharpe` by gamma and k.

    Args:
        values: A table of numbers, or a backtest over a grid of two options.
        ax: The axes to draw on. By default, those of a new figure.
        label: The title of the colour bar.

    Returns:
        The matplotlib axes that were drawn on.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> ax = jf.plots.surface(np.array([[0.2, 0.3], [0.4, 0.5]]))
    """
    values = getattr(values, "sharpe", values)
    if np.ndim(values) != 2:
        raise ValueError('This plot needs a grid of two options, such as "gamma" and "k".')
    table = values if isinstance(values, pd.DataFrame) else pd.DataFrame(np.asarray(values))
    ax = axes_or_new(ax)
    image = ax.imshow(table, aspect="auto", origin="lower", cmap="viridis", interpolation="nearest")
    label_some(ax.xaxis, table.columns, 15)
    label_some(ax.yaxis, table.index, 15)
    ax.set(xlabel=table.columns.name, ylabel=table.index.name)
    ax.figure.colorbar(image, ax=ax, label=label)
    return ax


def accuracy(
    table: pd.DataFrame, ax: "Axes | None" = None, *, factor: int | None = None, **cell: Any
) -> "Axes":
    """R² by number of assets, from `studies.large_n`.

    Args:
        table: The study's result.
        ax: Where to draw.
        factor: Which factor. By default, the last.
        **cell: Which design, such as `case=4`, if the table has several.

    Returns:
        The matplotlib axes that were drawn on.

    Example:
        >>> import jaxfactor as jf
        >>> table = jf.studies.large_n(replications=5, cases=[4])  # doctest: +SKIP
        >>> ax = jf.plots.accuracy(table, factor=3)  # doctest: +SKIP
    """
    cell["factor"] = table["factor"].max() if factor is None else factor
    for name, value in cell.items():
        table = table[table[name] == value]
    if table.empty:
        raise ValueError(f"The table has no row with {cell}.")
    if varying := [name for name in _DESIGN if table[name].nunique() > 1]:
        name = varying[0]
        raise ValueError(
            f"The table has several designs. Choose one, as in {name}={table[name].tolist()[0]!r}."
        )
    ax = axes_or_new(ax)
    draw_lines(ax, table, "assets", "r2", "estimator", log=True)
    ax.set(xlabel="assets", ylabel=f"R² of factor {cell['factor']}")
    ax.legend()
    return ax
