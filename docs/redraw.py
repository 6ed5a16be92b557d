"""Redraw the manual's figures, and run the notebooks: `make figures`, or name some of them.

Two figures summarise data in ../shared, and are left as they are where that is absent.
"""

import sys
import warnings
from pathlib import Path
from typing import Any

import jax
import nbformat
import numpy as np
from linearmodels.datasets import french
from nbclient import NotebookClient

import jaxfactor as jf
from jaxfactor.plots.canvas import new_figure
from jaxfactor.plots.facets import draw_lines, facets
from jaxfactor.studies.weak import figure1

ROOT = Path(__file__).parents[1]
DATA = ROOT.parent / "shared/data"
_SMALL_IMAGES = "--InlineBackend.rc={'figure.dpi': 64}"


def overview() -> Any:
    """Count the factors of a simulated panel, recover one, and backtest on French's portfolios."""
    figure = new_figure(12, 3.6)
    counting, recovering, testing = figure.subplots(1, 3)
    truth = jax.device_get(jf.simulate.large_n(jax.random.key(0), 500, case=4))
    jf.plots.scree(jf.count_factors(truth.returns, whiten="hfa_x"), counting)
    counting.legend().remove()
    target = truth.factors[:, 2]
    recovering.plot(target.cumsum(), "k", lw=2.5, label="true")
    for estimator in (jf.apc, jf.hfa_x):
        factors = estimator(truth.returns, 3).factors
        fitted = factors @ np.linalg.lstsq(factors, target)[0]
        recovering.plot(fitted.cumsum(), label=estimator.__name__)
    recovering.set(xlabel="month", ylabel="cumulative return, %")
    recovering.legend()
    data = french.load().set_index("dates")
    returns = data.loc[:, "NoDur":].sub(data["RF"], axis=0)
    grid = {"gamma": [-1, 0, 2, 5, 10, 20, 50], "k": range(1, 7)}
    jf.plots.surface(jf.backtest(jf.rp_pca, returns, 240, grid=grid), testing)
    titles = (
        "Count the factors",
        "Recover them from 500 noisy stocks",
        "Backtest 42 models in a call",
    )
    for ax, title in zip((counting, recovering, testing), titles, strict=True):
        ax.set_title(title)
    return figure


def large_n() -> Any:
    """Their Figure 5."""
    table = jf.studies.large_n(
        replications=200, assets=(250, 500, 1000, 2000, 5000), cases=4, rho=0.5
    )
    return facets(table, "assets", "r2", "estimator", columns="factor", log=True)


def weak_factors() -> Any:
    """Lettau and Pelger's Figure 1."""
    return facets(figure1(), "gamma", "correlation", "sharpe", columns="variance")


def lettau_pelger() -> Any:
    """The Sharpe ratios of their Figure 6."""
    returns, counts = jf.read_panel(DATA / "anomalies/deciles_74.csv"), range(1, 11)
    later = jf.backtest(jf.rp_pca, returns, 240, grid={"gamma": [-1, 10], "k": counts}).sharpe
    figure = new_figure(9, 3.4)
    inside, outside = figure.subplots(1, 2, sharey=True)
    for name, gamma, marker in (("RP-PCA", 10, "o"), ("PCA", -1, "s")):
        fitted = jf.factor_statistics(jf.rp_pca(returns, 10, gamma=gamma).factors).cumulative_sharpe
        for ax, sharpes in ((inside, fitted), (outside, later.loc[gamma])):
            ax.plot(counts, sharpes, marker=marker, ms=4, label=name)
    for ax, title in ((inside, "In sample"), (outside, "Out of sample")):
        ax.set(title=title, xlabel="number of factors", xticks=counts)
        ax.grid(alpha=0.25)
    inside.set(ylabel="monthly Sharpe ratio", ylim=(0, None))
    inside.legend()
    return figure


def onatski() -> Any:
    """His Figure 1."""
    methods = ("pc1", "ic1", "bic3", "me", "ed")
    table = jf.studies.onatski(replications=100, parts=["figure1"], methods=methods)
    figure = new_figure(6.5, 3.6)
    ax = figure.add_subplot(
        xlabel="theta, the variance of the noise", ylabel="mean count of 3 factors"
    )
    draw_lines(ax, table, "theta", "mean", "method", False)
    ax.legend()
    return figure


def jones() -> Any:
    """His Figures 1 and 2."""
    returns = jf.read_panel(DATA / "stocks/weekly_1618.csv")
    table = jf.split_half(returns, range(1, 7), ["apc", "hfa"], splits=50)
    figure = new_figure(9, 3.4)
    for ax, name in zip(figure.subplots(1, 2), ("mean", "least"), strict=True):
        draw_lines(ax, table, "k", f"{name}_r2", "estimator", False)
        ax.set(xlabel="k", ylabel=f"{name} R² between halves")
    ax.legend()
    return figure


def run_notebook(path: Path) -> None:
    """Keep its outputs, but not its timings or its warnings, which name local files."""
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(notebook, record_timing=False, extra_arguments=[_SMALL_IMAGES])
    client.execute()
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [x for x in cell.outputs if x.get("name") != "stderr"]
    nbformat.write(notebook, path)


if __name__ == "__main__":
    warnings.simplefilter("ignore", jf.FactorWarning)
    chosen = sys.argv[1:]
    for draw in (overview, large_n, weak_factors, onatski, *[lettau_pelger, jones] * DATA.exists()):
        if draw.__name__ in chosen or not chosen:
            file = ROOT / f"docs/figures/{draw.__name__.replace('_', '-')}.png"
            draw().savefig(file, dpi=80, metadata={"Software": None})
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        if path.stem in chosen or not chosen:
            run_notebook(path)
