"""The command that repeats Jones's (2001) simulations."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from jaxfactor.cli.console import say
from jaxfactor.cli.data import DataOptions
from jaxfactor.cli.output import show
from jaxfactor.cli.scale import Scale, require_file
from jaxfactor.cli.study.options import Study, can_draw


def jones(
    file: Path | None = None,
    /,
    *,
    k: Annotated[list[int] | None, Parameter(name=["-k", "--k"], consume_multiple=True)] = None,
    benchmarks: str | None = None,
    benchmarks_scale: Scale = 1.0,
    block: int = 12,
    subperiod: int = 60,
    iterations: int | None = None,
    study: Study = Study(),
    data: DataOptions = DataOptions(),
) -> None:
    """Jones: APC against HFA on a panel, by bootstrap and by split-half validation.

    Args:
        file: Excess returns. By default, a simulated panel of 1,000 assets.
        k: Numbers of factors (1 and 3, or with --full 1 to 12).
        benchmarks: Excess returns of portfolios to explain and price: FILE, or FILE:COLUMN,COLUMN.
        benchmarks_scale: Multiply them by this: 0.01 from percent, or 100 to percent.
        block: The periods in a block of the block bootstrap.
        subperiod: The periods in each of the consecutive samples of Figure 7.
        iterations: Stop HFA after this many steps. Jones's rule is 5. By default it converges.
    """
    import jax
    import numpy as np

    from jaxfactor import simulate, studies
    from jaxfactor.plots.facets import facets

    require_file("--benchmarks", benchmarks, benchmarks_scale)
    settings = study.start("jones", quick=50, full=5000)
    settings |= {"k": k or (list(range(1, 13)) if study.full else [1, 3]), "block": block}
    settings |= {"subperiod": subperiod, "iterations": iterations}
    returns: Any
    if file is None:
        say("No file was given, so the panel is simulated: Case 4, 60 months, 1,000 assets.\n")
        returns = np.asarray(simulate.large_n(jax.random.key(study.seed), 1000, case=4).returns)
    else:
        returns = data.returns(file)
    others = (
        None if benchmarks is None else data.columns(benchmarks, "--benchmarks", benchmarks_scale)
    )
    tables = studies.jones(returns, benchmarks=others, **settings)
    for name, table in tables.items():
        show(name.replace("_", " ").capitalize(), table, index=False)
    figures = {}
    if can_draw():
        figures = {
            "figure1": facets(tables["split_half"], "k", "mean_r2", "estimator"),
            "figure2": facets(tables["split_half"], "k", "least_r2", "estimator"),
            "benchmarks_by_k": facets(
                tables["benchmarks"], "k", "r2", "estimator", rows="benchmark"
            ),
        }
        if "subperiods" in tables:
            keys = ["benchmark", "estimator", "k"]
            means = tables["subperiods"].groupby(keys, sort=False)["r2"].mean().reset_index()
            figures["figure7"] = facets(means, "k", "r2", "estimator", rows="benchmark")
    record = settings | {"file": file and str(file), "benchmarks": benchmarks}
    record |= {"benchmarks_scale": benchmarks_scale} | asdict(data)
    study.finish("jones", record, tables | figures, data.files(file, benchmarks))
