"""The command that repeats Lettau and Pelger's (2020) simulations of weak factors."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from jaxfactor.cli.data import DataOptions
from jaxfactor.cli.output import show
from jaxfactor.cli.study.options import Study, can_draw


def weak_factors(
    file: Path | None = None, /, *, study: Study = Study(), data: DataOptions = DataOptions()
) -> None:
    """Lettau and Pelger: how gamma helps RP-PCA to find a weak factor.

    Args:
        file: Returns whose residual correlations the noise should have, as in the paper.
    """
    from jaxfactor import studies
    from jaxfactor.plots.facets import facets
    from jaxfactor.studies.weak import figure1

    settings = study.start("weak-factors", quick=50, full=1000)
    if study.full:
        settings["gamma"] = list(range(-1, 21))
    returns = None if file is None else data.returns(file)
    table = studies.weak_factors(returns, **settings)
    paths = studies.weak_factor_paths(returns, seed=study.seed)
    weak = table[table["factor"] == 2]
    shown = weak[weak["gamma"].isin([-1, 0, 5, 10, 20])]
    show(
        "Correlation of the estimated weak factor with the true one",
        shown.pivot_table("correlation", ["variance", "sharpe"], "gamma"),
    )
    results: dict[str, Any] = {"results": table, "paths": paths, "theory": figure1(returns)}
    if can_draw():
        measures = ["correlation", "estimated_sharpe", "relative_rms_alpha"]
        strong = table[(table["factor"] == 1) & (table["variance"] == 0.1)]
        results |= {
            "figure1": facets(
                results["theory"], "gamma", "correlation", "sharpe", columns="variance"
            ),
            "figureD1": facets(strong, "gamma", measures[:2], "sharpe", title="The market factor"),
            "figureD2": facets(
                weak, "gamma", measures, "sharpe", columns="variance", title="The weak factor"
            ),
            "figureD3": facets(paths, "month", "cumulative_return", "series", columns="factor"),
        }
    record = settings | {"file": file and str(file)} | asdict(data)
    study.finish("weak-factors", record, results, data.files(file))
