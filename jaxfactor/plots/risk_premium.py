"""Lettau and Pelger's (2020) figures, from the tables of `studies.rp_pca`."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxfactor.plots import sweeps
from jaxfactor.plots.canvas import label_some, literal, new_figure
from jaxfactor.plots.facets import facets

_SAMPLES = {"in": "In sample", "out": "Out of sample"}


def _panels(figure: Any, table: pd.DataFrame, rows: str, columns: str | None) -> Iterator[Any]:
    """Titled axes for each combination, and its rows of the table."""
    keys = [rows] if columns is None else [rows, columns]
    levels = [list(table[key].unique()) for key in keys]
    shape = len(levels[0]), len(levels[1]) if columns else 1
    grid = figure.subplots(*shape, squeeze=False, sharex=True)
    for values, part in table.groupby(keys, sort=False):
        place = [level.index(value) for level, value in zip(levels, values, strict=True)]
        ax = grid[place[0], place[-1] if columns else 0]
        ax.set_title(", ".join(map(literal, values)), fontsize=10)
        yield ax, part


def _bars(table: pd.DataFrame, x: str, y: str, bar: str, rows: str, columns: str | None) -> Any:
    figure, names = new_figure(10, 1.5 + 2.2 * table[rows].nunique()), table[x].unique()
    for ax, part in _panels(figure, table, rows, columns):
        heights = part.pivot_table(y, x, bar, sort=False).reindex(names)
        for i, name in enumerate(heights):
            ax.bar(np.arange(len(names)) + 0.4 * i - 0.2, heights[name], 0.4, label=literal(name))
        label_some(ax.xaxis, names, 60)
        ax.tick_params("x", labelrotation=90)
        ax.set_ylabel(y.replace("_", " "))
    figure.axes[0].legend()
    return figure


def _heat_maps(table: pd.DataFrame) -> Any:
    """Each factor's weights, as a square if the assets can be a double sort."""
    figure = new_figure(1 + 2.2 * table["factor"].nunique(), 5)
    for ax, part in _panels(figure, table, "model", "factor"):
        weights, side = part["weight"].to_numpy(), math.isqrt(len(part))
        image = weights.reshape(side, side) if side**2 == len(part) else weights[:, None]
        limit = np.nanmax(np.abs(weights))
        ax.imshow(
            image, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto", interpolation="nearest"
        )
        ax.set(xticks=[], yticks=[])
    figure.suptitle("Weights of the assets, in reading order. Red is positive.")
    return figure


def _weights_on_means(table: pd.DataFrame) -> Any:
    figure = new_figure(1 + 2.6 * table["factor"].nunique(), 5.5)
    for ax, part in _panels(figure, table, "model", "factor"):
        ax.scatter(part["mean"], part["weight"], s=8)
        ax.set_title(f"{ax.get_title()}: {part['mean'].corr(part['weight']):.2f}", fontsize=10)
    figure.supxlabel("mean excess return")
    figure.supylabel("weight in the factor")
    return figure


def figures_of(tables: dict[str, Any], k: int) -> dict[str, Any]:
    """Each one that there is a table for."""
    criteria = ["sharpe", "rms_alpha", "unexplained"]
    by_k = tables["figure6"].set_index(["model", "k"])
    by_k.columns = by_k.columns.str.rsplit("_", n=1, expand=True).rename([None, "sample"])
    surface, scatter = new_figure(12, 5), new_figure(6.5, 4.5)
    readings = {"sharpe": "Out of sample", "sharpe_look_ahead": "The paper's, which looks ahead"}
    for ax, (column, title) in zip(surface.subplots(1, 2), readings.items(), strict=True):
        sweeps.surface(tables["figure5"].pivot_table(column, "gamma", "k"), ax).set_title(title)
    ax = scatter.add_subplot(xlabel="mean excess return", ylabel="weight in the discount factor")
    for name, rows in tables["figure10"].groupby("model", sort=False):
        ax.scatter(rows["mean"], rows["sdf_weight"] / rows["sdf_weight"].std(), s=14, label=name)
    ax.legend()
    figures = {
        "figure2": facets(tables["figure2"].query(f"k <= {k}"), "gamma", criteria, "k"),
        "figure3": _heat_maps(tables["figure3"]),
        "figure5": surface,
        "figure6": facets(
            by_k.stack(1, future_stack=True).reset_index(),
            "k",
            criteria,
            "model",
            columns="sample",
            headings=_SAMPLES,
        ),
        "figure10": scatter,
        "figure11": _weights_on_means(tables["figure11"]),
        "figure14": facets(tables["figure14"], "end", "correlation", "rank", columns="model"),
    }
    if "figure4" in tables:
        gaps = tables["figure4"].query("rank > 1 and gamma in (-1, 0, 5, 10, 20)")
        gaps = gaps.assign(gap_over_threshold=gaps["gap"] / gaps["threshold"])
        figures["figure4"] = facets(gaps, "rank", "gap_over_threshold", "gamma")
        figures["figure4"].axes[0].set_yscale("log")
        figures["figure4"].axes[0].axhline(1, color="black", lw=0.8)
    if "figure12" in tables:
        figures["figure12"] = facets(
            tables["figure12"], "portfolios", "correlation", "rank", columns="model"
        )
    layouts = {
        "figure7": ("anomaly", "rms_alpha", "model", "sample", None),
        "figure8": ("anomaly", "sdf_weight", "side", "model", None),
        "figure9": ("category", "weight", "side", "factor", "model"),
    }
    figures |= {name: _bars(tables[name], *x) for name, x in layouts.items() if name in tables}
    return {f"{name}_plot": figure for name, figure in figures.items()}
