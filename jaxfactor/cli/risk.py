"""`jaxfactor risk`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from jaxfactor.cli.data import Data
from jaxfactor.cli.estimator import Estimator
from jaxfactor.cli.model import Model
from jaxfactor.cli.output import prepare, save, show

if TYPE_CHECKING:
    import pandas as pd

_MEASURES = ("volatility", "value_at_risk", "expected_shortfall")
_BUILT_IN = ("equal", "minimum-variance", "tangency")


def _weights(choice: str, model: Any, data: Data) -> "pd.Series":
    from jaxfactor.frames import api
    from jaxfactor.io.read import read_by_asset

    if choice == "equal":
        held = model.residual_variance.notna() & model.loadings.notna().all(axis=1)
        return held / held.sum()
    if choice in _BUILT_IN:
        return (api.tangency_weights if choice == "tangency" else api.minimum_variance_weights)(
            model
        )
    table = read_by_asset(Path(choice), **data.reading())
    numbers = table.select_dtypes("number")
    if numbers.shape[1] != 1 or table.index.nlevels > 1:
        raise ValueError(f"{choice} must have two columns: an asset's name, and its weight.")
    return numbers.iloc[:, 0]


def _shocks(texts: list[str]) -> dict[str, float]:
    try:
        return {name: float(size) for name, size in (text.rsplit("=", 1) for text in texts)}
    except ValueError:
        raise ValueError(
            f"--shock takes FACTOR=RETURN, such as F1=-10, not {' '.join(texts)}."
        ) from None


def risk(
    file: Path,
    /,
    *,
    weights: str,
    benchmark: str | None = None,
    level: float = 0.95,
    shock: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    out: Path | None = None,
    model: Model = Model(),
    estimator: Estimator = Estimator(),
    data: Data = Data(),
) -> None:
    """Fit a model, and split a portfolio's risk among its factors and assets.

    Args:
        file: Returns.
        weights: A file of assets and their weights, or equal, minimum-variance or tangency.
        benchmark: The same, to subtract.
        level: The confidence of the value at risk and the expected shortfall.
        shock: A scenario, as FACTOR=RETURN for one factor or more.
        out: A folder for the tables.
    """
    import pandas as pd

    from jaxfactor.frames import api

    prepare(out)
    shocks = _shocks(shock or [])
    fitted, _ = model.fit(file, estimator, data)
    held = _weights(weights, fitted, data)
    against = None if benchmark is None else _weights(benchmark, fitted, data)
    parts = api.portfolio_risk(fitted, held, benchmark=against, level=level)
    totals = ("expected_return", "alpha", "systematic_variance", "specific_variance", *_MEASURES)
    by_factor = pd.DataFrame(
        {"beta": parts.betas} | {x: getattr(parts, f"{x}_by_factor") for x in _MEASURES}
    )
    specific = pd.DataFrame({x: getattr(parts, f"{x}_specific") for x in _MEASURES}, ["specific"])
    by_asset = pd.DataFrame({x: getattr(parts, f"{x}_by_asset") for x in _MEASURES})
    by_asset.insert(0, "weight", held.reindex(by_asset.index, fill_value=0))
    tables = {
        "totals": pd.DataFrame({"value": {x: getattr(parts, x) for x in totals}}).rename_axis(
            "measure"
        ),
        "by_factor": pd.concat([by_factor, specific]).rename_axis("factor"),
        "by_asset": by_asset.sort_values("volatility", ascending=False).rename_axis("asset"),
    }
    show(f"Risk for one period, at {level:.1%}, under normal returns", tables["totals"])
    show("Contributions by factor", tables["by_factor"])
    show("The largest contributions by asset", tables["by_asset"].head(10))
    if shocks:
        stress = api.stress_test(fitted, shocks, held, benchmark=against)
        tables["stress"] = stress.to_frame().rename_axis("factor")
        show(
            f"In the scenario, the portfolio returns {stress.portfolio_return:.4g}",
            tables["stress"],
        )
    settings = {
        "file": str(file),
        "weights": weights,
        "benchmark": benchmark,
        "level": level,
        "shocks": shocks,
    }
    inputs = model.files(data, file) + data.files(weights, benchmark)
    save(out, "risk", settings | asdict(model) | asdict(estimator) | asdict(data), tables, inputs)
