"""The `fit` command, which fits one model to a file of returns."""

from dataclasses import asdict
from pathlib import Path

from jaxfactor.cli.console import say
from jaxfactor.cli.data import DataOptions
from jaxfactor.cli.estimator import Estimator
from jaxfactor.cli.model import Model
from jaxfactor.cli.output import prepare, show


def fit(
    file: Path,
    /,
    *,
    out: Path | None = None,
    model: Model = Model(),
    estimator: Estimator = Estimator(),
    data: DataOptions = DataOptions(),
) -> None:
    """Estimate a factor model from a file of returns, and print its summary.

    Args:
        file: Returns: a column for each asset, or a row for each date and asset.
        out: A folder for factors.csv, loadings.csv and the other results.
    """
    from jaxfactor.io.model_files import FILE_NAMES, model_files
    from jaxfactor.io.write import check_destination, write_files

    prepare(out)
    if out is not None:
        check_destination(out, FILE_NAMES, model.files(data, file))
    fitted, _, _ = model.fit(file, estimator, data)
    say(fitted.summary())
    if model.factors is not None:
        say("")
        show("Betas", fitted.loadings.assign(**{"(alpha)": fitted.alpha, "(R²)": fitted.r_squared}))
    if out is not None:
        settings = {"file": str(file)} | asdict(model) | asdict(estimator) | asdict(data)
        write_files(out, model_files(fitted, settings))
        say(f"\nWrote the results to {out}")
