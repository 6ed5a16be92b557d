"""The command that repeats Lettau and Pelger's (2020) tables on a file of returns."""

import re
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from jaxfactor.cli.data import DataOptions
from jaxfactor.cli.output import show
from jaxfactor.cli.scale import Scale, require_file
from jaxfactor.cli.study.options import Study, can_draw

_TITLES = {
    "table2": "Table 2: fit in and out of sample",
    "table3": "Table 3: each factor",
    "table4": "Table 4: subsets of the RP-PCA factors (look_ahead names them by the whole sample)",
    "table5": "Table 5: categories of anomalies",
    "table7": "Table 7: generalised correlations with proxy factors",
    "table8a": "Table 8, panel A: proxy factors",
    "table8b": "Table 8, panel B: factors chosen by their means",
}


def _extreme_deciles(names: Iterable[str]) -> list[tuple[str, str]]:
    """The pairs of columns such as size_10 and size_1."""
    tops = [match for name in names if (match := re.fullmatch(r"(.+_1)0", name))]
    return [(match[0], match[1]) for match in tops if match[1] in names]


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
    data: DataOptions = DataOptions(),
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
        precision: float32 may double a data-centre GPU's speed.
    """
    from jaxfactor import studies
    from jaxfactor.plots.risk_premium import figures_of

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
        if name in tables:
            show(title, tables[name], index=False)
    figures = figures_of(tables, max(settings["k"])) if can_draw() else {}
    record = settings | {"file": str(file), "factors": factors}
    record |= {"factors_scale": factors_scale} | asdict(data)
    study.finish("rp-pca", record, tables | figures, data.files(file, factors))
