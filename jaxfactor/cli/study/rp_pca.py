"""`jaxfactor study rp-pca`."""

import re
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from jaxfactor.cli.data import Data
from jaxfactor.cli.output import show
from jaxfactor.cli.scale import Scale, require_file
from jaxfactor.cli.study.options import Study, can_draw

_TITLES = {
    "table2": "Table 2: fit in and out of sample",
    "table3": "Table 3: each factor",
    "table4": "Table 4: subsets of the RP-PCA factors",
    "table7": "Table 7: generalised correlations with proxy factors",
    "table8a": "Table 8, panel A: proxy factors",
    "table8b": "Table 8, panel B: factors chosen by their means",
}


def _extreme_deciles(names: Iterable[str]) -> list[tuple[str, str]]:
    """The pairs of columns such as size_10 and size_1."""
    tops = [match for name in names if (match := re.fullmatch(r"(.+_1)0", name))]
    return [(match[0], match[1]) for match in tops if match[1] in names]


def _figures(tables: dict[str, Any], k: int) -> dict[str, Any]:
    from jaxfactor import plots
    from jaxfactor.plots.canvas import new_figure
    from jaxfactor.plots.facets import facets

    criteria = ["sharpe", "rms_alpha", "unexplained"]
    by_k = tables["figure6"].set_index(["model", "k"])
    by_k.columns = by_k.columns.str.rsplit("_", n=1, expand=True).rename([None, "sample"])
    surface, scatter = new_figure(7, 5), new_figure(6.5, 4.5)
    plots.surface(tables["figure5"].pivot_table("sharpe", "gamma", "k"), surface.add_subplot())
    ax = scatter.add_subplot(xlabel="mean excess return", ylabel="weight in the discount factor")
    for name, rows in tables["figure10"].groupby("model", sort=False):
        ax.scatter(rows["mean"], rows["sdf_weight"] / rows["sdf_weight"].std(), s=14, label=name)
    ax.legend()
    figures = {
        "figure2": facets(tables["figure2"].query(f"k <= {k}"), "gamma", criteria, "k"),
        "figure5": surface,
        "figure6": facets(
            by_k.stack(1, future_stack=True).reset_index(), "k", criteria, "model", columns="sample"
        ),
        "figure10": scatter,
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
    return {f"{name}_plot": figure for name, figure in figures.items()}


def rp_pca(
    file: Path,
    /,
    *,
    k: Annotated[list[int] | None, Parameter(name=["-k", "--k"], consume_multiple=True)] = None,
    gamma: float = 10.0,
    window: int = 240,
    factors: str | None = None,
    factors_scale: Scale = 1.0,
    out: Path | None = None,
    full: bool = False,
    precision: Literal["float64", "float32"] = "float64",
    data: Data = Data(),
) -> None:
    """Lettau and Pelger: RP-PCA against PCA, in and out of sample.

    Args:
        file: Excess returns. Columns such as size_1 and size_10 make long-short portfolios.
        k: Numbers of factors to tabulate (3 and 5 by default).
        gamma: RP-PCA's weight on the means.
        window: The periods in an estimation window.
        factors: Observed factors to compare with: FILE, or FILE:COLUMN,COLUMN.
        factors_scale: Multiply the factors by this: 0.01 from percent, or 100 to percent.
        out: The folder for tables and figures (results/rp-pca by default).
        full: Try every whole gamma from -1 to 50, as the paper does.
        precision: float32 is far faster on most GPUs.
    """
    from jaxfactor import studies

    require_file("--factors", factors, factors_scale)
    study = Study(out=out)
    study.start("rp-pca", 1, 1)
    returns, observed = (
        data.with_factors(file, factors, factors_scale) if factors else (data.returns(file), None)
    )
    settings: dict[str, Any] = {"k": k or [3, 5], "gamma": gamma, "window": window}
    settings["precision"] = precision
    if full:
        settings["gammas"] = list(range(-1, 51))
    tables = studies.rp_pca(
        returns, factors=observed, pairs=_extreme_deciles(returns.columns), **settings
    )
    for name, title in _TITLES.items():
        show(title, tables[name], index=False)
    figures = _figures(tables, max(settings["k"])) if can_draw() else {}
    record = settings | {"file": str(file), "factors": factors}
    record |= {"factors_scale": factors_scale} | asdict(data)
    study.finish("rp-pca", record, tables | figures, data.files(file, factors))
