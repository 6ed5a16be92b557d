"""The command that shows how stable the counts of factors are on a file of returns."""

from dataclasses import asdict
from pathlib import Path

from jaxfactor.cli.data import DataOptions
from jaxfactor.cli.output import show
from jaxfactor.cli.study.options import Study


def stability(
    file: Path,
    /,
    *,
    standardize: bool = False,
    complete: bool = False,
    halves: int = 1000,
    seed: int = 0,
    out: Path | None = None,
    data: DataOptions = DataOptions(),
) -> None:
    """Onatski's applications: how ED's count moves with its limit, and over halves of the series.

    Args:
        file: Returns, or with --fred-md, macroeconomic series.
        standardize: Give each series a variance of one, as those of different units need.
        complete: Keep only the series without gaps, as the paper does.
        halves: The number of random halves, each counted with a limit of up to 20.
        seed: The random seed.
        out: The folder for the table (results/stability by default).
    """
    from jaxfactor import studies
    from jaxfactor.kernels.selection.limits import largest_max_k

    study = Study(out=out)
    study.start("stability", 1, 1)
    panel = data.returns(file)
    if complete:
        counts = panel.count(axis=1)
        panel = panel[counts >= counts.median() / 2].dropna(axis=1)
    most = min(20, largest_max_k("ed", (len(panel), panel.shape[1] // 2), True)) or None
    settings = {"standardize": standardize, "halves": halves, "seed": seed, "max_k": most}
    table = studies.count_stability(panel, **settings)  # type: ignore[arg-type]
    show(f"Counts of {len(panel):,} periods by {panel.shape[1]:,} series", table, index=False)
    record = settings | {"file": str(file), "complete": complete} | asdict(data)
    study.finish("stability", record, {"results": table}, data.files(file))
