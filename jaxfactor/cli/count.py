"""The `count` command, which estimates the number of factors in a file of returns."""

import sys
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from jaxfactor.cli.console import emit, say
from jaxfactor.cli.criteria import NAMES, SLOW, recommendation, why_not
from jaxfactor.cli.data import DataOptions
from jaxfactor.cli.output import prepare, save, show


def _lines(counts: Any, shown: Iterable[str], skipped: Iterable[str]) -> str:
    """A line for each criterion."""
    lines = []
    for name in shown:
        if name in skipped:
            verdict = "not run, since it is slow: add --all"
        elif name not in counts.methods or counts.k[name] < 0:
            verdict = why_not(name, counts.status.get(name))
        else:
            verdict = f"{counts.k[name]}{', the most considered' * int(counts.hit_max_k[name])}"
        lines.append(f"{name:<6}{NAMES[name]:<45}{verdict}")
    return "\n".join(lines) + "\n"


def count(
    file: Path,
    /,
    *,
    methods: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    every: Annotated[bool, Parameter(name="--all")] = False,
    max_k: int | None = None,
    standardize: bool = False,
    gamma: float | None = None,
    whiten: Literal["hfa", "hfa-x"] | None = None,
    pairwise: bool = False,
    stability: bool = False,
    plot: Path | None = None,
    out: Path | None = None,
    data: DataOptions = DataOptions(),
) -> None:
    """Estimate the number of factors in a file, and compare the criteria.

    Args:
        file: Dates in the first column, and a series in each of the others.
        methods: Any of ed, pc1 to pc3, ic1 to ic3, bic3, me, med (an approximation), ck, er, gr
            and lr.
        every: Also run me, med, ck and lr, which are slow. --out does so too.
        max_k: The most factors to consider (8 by default).
        standardize: Use correlations instead of covariances.
        gamma: Use the matrix of RP-PCA with this weight on the means.
        whiten: First divide by the residual deviations that this estimator finds.
        pairwise: With gaps, take each product over the cells that it has, and fill none.
        stability: Also count by ED at other limits, and on random halves of the series.
        plot: A PNG file for the scree plot, with ED's threshold.
        out: A folder for the tables.
    """
    import jaxfactor as jf
    from jaxfactor.io.write import check_destination, write_files
    from jaxfactor.kernels.selection.limits import largest_max_k
    from jaxfactor.plots.canvas import new_figure, png
    from jaxfactor.tables.messages import each_warning_once
    from jaxfactor.wrappers.checks.counts import counted_shape

    prepare(out)
    if plot is not None:
        if plot.suffix.lower() != ".png":
            raise ValueError(f"--plot must name a .png file, not {plot}.")
        check_destination(plot.parent, [plot.name], data.files(file))
        figure = new_figure(6.5, 4)
    returns = data.returns(file)
    options: dict[str, Any] = {"max_k": max_k, "standardize": standardize, "gamma": gamma}
    options["whiten"] = whiten and whiten.replace("-", "_")
    options |= {"pairwise": True} if pairwise else {}
    with each_warning_once():
        shape = counted_shape(returns, max_k)
        possible = [
            name for name in NAMES if largest_max_k(name, shape, gamma is None) >= (max_k or 1)
        ]
        quick = [name for name in methods or possible if name not in SLOW]
        skipped = [] if methods or every or out else [name for name in possible if name in SLOW]
        counts = jf.compare_counts(returns, methods=quick or methods, **options)
        if slow := [name for name in methods or possible if name in SLOW and name not in skipped]:
            emit(f"{recommendation(counts)}\n\n", sys.stdout)  # Before the wait.
            counts = jf.compare_counts(returns, methods=methods or None, **options)
        say(
            f"{recommendation(counts)}\n\n" * (not slow) + _lines(counts, methods or NAMES, skipped)
        )
        tables = {
            "counts": counts.to_frame()[["k", "max_k", "hit_max_k"]],
            "criteria": counts.criterion,
            "eigenvalues": counts.eigenvalues.to_frame("eigenvalue"),
        }
        if stability:
            from jaxfactor.studies.stability import count_stability

            tables["stability"] = count_stability(returns, **options)
            show("Stability of ED", tables["stability"].fillna(""), index=False)
        if plot is not None:
            from jaxfactor.plots import scree

            scree(jf.count_factors(returns, **options), figure.add_subplot())
    save(out, "count", {"file": str(file)} | options | asdict(data), tables, data.files(file))
    if plot is not None:
        write_files(plot.parent, {plot.name: png(figure)})
        say(f"Drew the scree plot in {plot}")
