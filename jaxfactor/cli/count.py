"""`jaxfactor count`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from jaxfactor.cli.console import say
from jaxfactor.cli.data import Data
from jaxfactor.cli.output import prepare, save, show


def count(
    file: Path,
    /,
    *,
    methods: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    max_k: int | None = None,
    standardize: bool = False,
    gamma: float | None = None,
    whiten: Literal["hfa", "hfa-x"] | None = None,
    stability: bool = False,
    plot: Path | None = None,
    out: Path | None = None,
    data: Data = Data(),
) -> None:
    """Estimate the number of factors in a file, by every criterion.

    Args:
        file: Dates in the first column, and a series in each of the others.
        methods: From ed, pc1 to pc3, ic1 to ic3, bic3, me, med, ck, er, gr and lr (all by default).
        max_k: The most factors to consider (8 by default).
        standardize: Use correlations instead of covariances.
        gamma: Use the matrix of RP-PCA with this weight on the means.
        whiten: First divide by the residual deviations that this estimator finds.
        stability: Also count by ED at other limits, and on random halves of the series.
        plot: A PNG file for the scree plot, with ED's threshold.
        out: A folder for the tables.
    """
    from jaxfactor import api, plots, studies
    from jaxfactor.frames.messages import each_warning_once
    from jaxfactor.io.write import check_destination, write_files
    from jaxfactor.plots.canvas import new_figure, png

    prepare(out)
    if plot is not None:
        if plot.suffix.lower() != ".png":
            raise ValueError(f"--plot must name a .png file, not {plot}.")
        check_destination(plot.parent, [plot.name], data.files(file))
        figure = new_figure(6.5, 4)
    returns = data.returns(file)
    options: dict[str, Any] = {"max_k": max_k, "standardize": standardize, "gamma": gamma}
    options["whiten"] = whiten and whiten.replace("-", "_")
    with each_warning_once():
        counts = api.compare_counts(returns, methods=tuple(methods) if methods else None, **options)
        tables = {
            "counts": counts.to_frame()[["k", "max_k", "hit_max_k"]],
            "criteria": counts.criterion,
            "eigenvalues": counts.eigenvalues.to_frame("eigenvalue"),
        }
        show("The number of factors. A count that hit max_k may be too low.", tables["counts"])
        if stability:
            tables["stability"] = studies.count_stability(returns, **options)
            show("Stability of ED", tables["stability"].fillna(""), index=False)
        if plot is not None:
            plots.scree(api.count_factors(returns, **options), figure.add_subplot())
    save(out, "count", {"file": str(file)} | options | asdict(data), tables, data.files(file))
    if plot is not None:
        write_files(plot.parent, {plot.name: png(figure)})
        say(f"Drew the scree plot in {plot}")
