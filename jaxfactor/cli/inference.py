"""`jaxfactor test`."""

from dataclasses import asdict
from pathlib import Path

from jaxfactor.cli.data import Data
from jaxfactor.cli.output import prepare, save, show
from jaxfactor.cli.scale import Scale


def model_test(
    file: Path,
    /,
    *,
    factors: str,
    factors_scale: Scale = 1.0,
    lags: int | None = None,
    out: Path | None = None,
    data: Data = Data(),
) -> None:
    """Test whether some factors price a file of excess returns.

    Args:
        file: Excess returns of the test assets.
        factors: FILE, or FILE:COLUMN,COLUMN. The factors.csv of a fit will do.
        factors_scale: Multiply the factors by this: 0.01 from percent, or 100 to percent.
        lags: For Newey and West's standard errors (by their rule by default).
        out: A folder for the tables.
    """
    import pandas as pd

    from jaxfactor import api
    from jaxfactor.frames.messages import each_warning_once

    prepare(out)
    returns, observed = data.with_factors(file, factors, factors_scale)
    with each_warning_once():
        tests = {"GRS": api.grs_test(returns, observed), "GMM": api.gmm_test(returns, observed)}
        fields = ("statistic", "p_value", "df1", "df2", "periods")
        rows = [
            {"test": name} | {x: getattr(outcome, x) for x in fields}
            for name, outcome in tests.items()
        ]
        tables = {
            "tests": pd.DataFrame(rows).astype({"df2": "Int64"}).set_index("test"),
            "alphas": api.alphas(returns, observed, lags=lags).to_frame().rename_axis("asset"),
        }
        if returns.shape[1] > observed.shape[1] + 1:
            tables["premia"] = (
                api.fama_macbeth(returns, observed, lags=lags).to_frame().rename_axis("factor")
            )
    titles = {
        "tests": "Are all alphas zero?",
        "alphas": "Alphas",
        "premia": "Fama-MacBeth risk premia",
    }
    for name, table in tables.items():
        show(titles[name], table)
    settings = {
        "file": str(file),
        "factors": factors,
        "factors_scale": factors_scale,
        "lags": lags,
    } | asdict(data)
    save(out, "test", settings, tables, data.files(file, factors))
