"""The command that repeats Chen, Connor and Korajczyk's (2017) simulations."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from jaxfactor.cli.data import DataOptions
from jaxfactor.cli.output import show
from jaxfactor.cli.scale import Scale, require_file
from jaxfactor.cli.study.options import Study, can_draw

if TYPE_CHECKING:
    import pandas as pd

_SEVERAL = Parameter(consume_multiple=True)


def _figures(table: "pd.DataFrame") -> dict[str, Any]:
    from jaxfactor.plots.facets import facets

    figures = {}
    for settings, rows in table.groupby(["periods", "panel", "tails", "case"]):
        periods, panel, tails, case = settings
        heavy = tails != "normal"
        design = f"case{case}{'ab'[heavy]}-{panel}-T{periods}"
        if periods == 60 and (panel == "balanced" or case == 4):
            number = 1 + case + 4 * heavy if panel == "balanced" else 10 + heavy  # type: ignore[operator]
            design = f"figure{number:02}-{design}"
        design += "-unscaled" * (tails == "t_unscaled")
        title = f"Case {case}, {tails} shocks, {panel}, T = {periods}"
        figures[design] = facets(
            rows, "assets", "r2", "estimator", rows="rho", columns="factor", title=title, log=True
        )
    return figures


def large_n(
    file: Path | None = None,
    /,
    *,
    factors: str | None = None,
    factors_scale: Scale = 1.0,
    assets: Annotated[list[int] | None, _SEVERAL] = None,
    periods: Annotated[list[int] | None, _SEVERAL] = None,
    cases: Annotated[list[int] | None, _SEVERAL] = None,
    rho: Annotated[list[float] | None, _SEVERAL] = None,
    tails: Annotated[list[str] | None, _SEVERAL] = None,
    panels: Annotated[list[str] | None, _SEVERAL] = None,
    study: Study = Study(),
    data: DataOptions = DataOptions(),
) -> None:
    """Chen, Connor and Korajczyk: the accuracy of each estimator as the cross-section grows.

    Args:
        file: Returns to calibrate to, with --factors. By default, the built-in economy.
        factors: The factors to treat as true: FILE, or FILE:COLUMN,COLUMN.
        factors_scale: Multiply the factors by this: 0.01 from percent, or 100 to percent.
        assets: Sizes of the cross-section.
        periods: Lengths of the sample.
        cases: Residual variance is constant (1), or differs by asset (2), period (3) or both (4).
        rho: Correlations of neighbouring assets' residuals.
        tails: Shocks, among normal, t (of the same variance) and t_unscaled (5/3 of it).
        panels: Kinds of panel, among balanced and unbalanced.
    """
    import pandas as pd

    from jaxfactor import studies
    from jaxfactor.studies.large_n import PAPER_ASSETS
    from jaxfactor.tables.messages import each_warning_once

    require_file("--factors", factors, factors_scale)
    if (file is None) != (factors is None):
        raise ValueError("To calibrate the study, give both a file of returns and --factors.")
    settings: dict[str, Any] = study.start("large-n", quick=20, full=5000) | {
        "assets": assets or (PAPER_ASSETS if study.full else (250, 500, 1000, 2000)),
        "cases": cases or (1, 2, 3, 4),
        "rho": rho or ((0, 0.25, 0.5) if study.full else (0, 0.5)),
        "tails": tails or ("normal", "t"),
        "panels": panels or ("balanced", "unbalanced"),
    }
    periods = periods or ([60, 120] if study.full else [60])
    calibrations, results = dict.fromkeys(periods), {}
    if file is not None and factors is not None:
        panels_given = data.with_factors(file, factors, factors_scale)
        with each_warning_once():
            calibrations = {n: studies.calibrate(*panels_given, periods=n) for n in periods}
            tests = [
                studies.conditional_heteroskedasticity(*panels_given, periods=n) for n in periods
            ]
        results["table2"] = pd.concat(tests, ignore_index=True)
        show("Conditional heteroskedasticity", results["table2"].iloc[:, :5], index=False)
    tables = [
        studies.large_n(periods=[n], calibration=own, **settings) for n, own in calibrations.items()
    ]
    table = results["results"] = pd.concat(tables, ignore_index=True)

    first = table[
        (table[["periods", "tails", "rho"]] == table.iloc[0][["periods", "tails", "rho"]]).all(
            axis=1
        )
    ]
    last_factor = first[first["factor"] == first["factor"].max()]
    show(
        f"Mean adjusted R² of the last factor ({first['tails'].iloc[0]} shocks, "
        f"rho = {first['rho'].iloc[0]:g}, T = {periods[0]})",
        last_factor.pivot_table("r2", ["panel", "case", "assets"], "estimator"),
    )
    if can_draw():
        results |= _figures(table)
    record = settings | {"periods": periods, "file": file and str(file), "factors": factors}
    record |= {"factors_scale": factors_scale} | asdict(data)
    study.finish("large-n", record, results, data.files(file, factors))
