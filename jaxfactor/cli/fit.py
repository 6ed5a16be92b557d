"""`jaxfactor fit`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from jaxfactor.cli.cache import keep_compilations
from jaxfactor.cli.data import Data
from jaxfactor.cli.estimator import Estimator


def fit(
    file: Path,
    /,
    *,
    k: Annotated[int, Parameter(name=["-k", "--k"])],
    out: Path | None = None,
    estimator: Estimator = Estimator(),
    data: Data = Data(),
) -> None:
    """Estimate a factor model from a file of returns, and print its summary.

    Args:
        file: Dates in the first column, and an asset in each of the others.
        k: The number of factors.
        out: A folder for factors.csv, loadings.csv and the other results.
    """
    from jaxfactor.io.model_files import FILE_NAMES, model_files
    from jaxfactor.io.write import check_destination, write_files

    keep_compilations()
    function, options = estimator.resolve()
    if out is not None:
        check_destination(out, FILE_NAMES, data.files(file))
    model = function(data.returns(file), k, **options)
    print(model.summary())
    if out is not None:
        write_files(out, model_files(model, {"file": str(file), **options, **asdict(data)}))
        print(f"\nWrote the results to {out}")
