"""`jaxfactor risk`."""

import warnings
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from jaxfactor.cli.console import say
from jaxfactor.cli.data import DataOptions
from jaxfactor.cli.estimator import Estimator
from jaxfactor.cli.model import Model
from jaxfactor.cli.output import prepare, save, show
from jaxfactor.cli.scale import Scale, require_file

if TYPE_CHECKING:
    import pandas as pd

_MEASURES = ("volatility", "value_at_risk", "expected_shortfall")
_BUILT_IN = ("equal", "minimum-variance", "tangency")
_HOLDOUT = (
    "An optimised portfolio is riskier than its own model says. Go by holdout_volatility: that of\n"
    "the whole portfolio, by the same rule, on periods that it was not fitted to.\n"
)
_NO_HOLDOUT = (
    "An optimised portfolio is riskier than its own model says, often several times. For a\n"
    "holdout figure, give returns and a latent model.\n"
)


def _saved_model(file: Path, model: Model, estimator: Estimator, data: DataOptions) -> Any:
    """The one in the file, or None if that holds returns."""
    import pandas as pd

    from jaxfactor.io.load import load
    from jaxfactor.storage.models import is_saved_model

    if not (file.is_dir() or file.name == "model.json" or is_saved_model(file)):
        return None
    if (model, estimator, data) != (Model(), Estimator(), DataOptions(**data.reading())):
        raise ValueError(
            f"{file} is a saved model, so options for its returns or its fit do not apply."
        )
    saved = load(file)
    if not isinstance(saved.loadings, pd.DataFrame) or not isinstance(saved.status, int):
        raise ValueError(f"{file} must hold one model with labels: fit it to a DataFrame.")
    return saved


def _optimised(rule: str, model: Any, bounds: dict[str, Any]) -> Any:
    import jaxfactor as jf

    choose = jf.tangency_weights if rule == "tangency" else jf.minimum_variance_weights
    return choose(model, **bounds)


def _holdout(rule: str, refit: Any, returns: Any, fitted: Any, bounds: dict[str, Any]) -> float:
    """The holdout volatility of the assets that can be held, without each fold's warnings."""
    import jaxfactor as jf

    held = returns.loc[:, (fitted.periods_absent == 0) & fitted.residual_variance.notna()]
    with warnings.catch_warnings(action="ignore"):
        try:
            return jf.holdout_volatility(lambda past: _optimised(rule, refit(past), bounds), held)
        except ValueError:
            return float("nan")


def _still_trading(model: Any) -> Any:
    """The model, with no estimate for the assets that have no return in its last period."""
    from jaxfactor.tables.messages import counted, name_some, warn

    if model.periods_absent is None:
        if (model.observations.where(model.observations > 0) < model.periods_used.sum()).any():
            warn("The saved model does not say which assets have stopped trading. Fit it again.")
        return model
    gone = (model.periods_absent > 0) & model.residual_variance.notna()
    if gone.any():
        warn(
            f"Gave no weight to {counted(int(gone.sum()), 'assets')} with no return in the last "
            f"period: {name_some(gone.to_numpy(), gone.index)}."
        )
    return replace(model, residual_variance=model.residual_variance.mask(gone))


def _chosen_weights(rule: str, model: Any, bounds: dict[str, Any]) -> "pd.Series":
    model = _still_trading(model)
    if rule == "equal":
        held = model.residual_variance.notna() & model.loadings.notna().all(axis=1)
        return held / held.sum()
    return _optimised(rule, model, bounds).fillna(0)


def _weights(
    option: str, choice: str, scale: float, model: Any, data: DataOptions, bounds: dict[str, Any]
) -> "pd.Series":
    from jaxfactor.io.read import read_by_asset
    from jaxfactor.tables.messages import warn

    if choice in _BUILT_IN:
        return _chosen_weights(choice, model, bounds)
    table = read_by_asset(Path(choice), **data.reading())
    numbers = table.select_dtypes("number")
    if numbers.shape[1] != 1 or table.index.nlevels > 1:
        raise ValueError(f"{choice} must have two columns: an asset's name, and its weight.")
    weights = scale * numbers.iloc[:, 0]
    if abs(weights.sum() - 100) < 1:
        warn(f"The weights in {choice} sum to 100. If they are percent, pass {option}-scale 0.01.")
    return weights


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
    weights_scale: Scale = 1.0,
    benchmark: str | None = None,
    benchmark_scale: Scale = 1.0,
    lower: float | None = None,
    upper: float | None = None,
    level: float = 0.95,
    shock: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    out: Path | None = None,
    model: Model = Model(),
    estimator: Estimator = Estimator(),
    data: DataOptions = DataOptions(),
) -> None:
    """Fit or load a model, and split a portfolio's risk among its factors and assets.

    Args:
        file: Returns, or a model from `model.save` or `fit --out`.
        weights: A file of assets and their weights, or equal, minimum-variance or tangency.
        weights_scale: Multiply a file's weights by this, such as 0.01 from percent.
        benchmark: Weights to subtract, in the same forms.
        benchmark_scale: Multiply the benchmark's weights by this.
        lower: The least weight in a portfolio that is optimised here: 0 makes it long-only.
        upper: The most.
        level: The confidence of the value at risk and the expected shortfall.
        shock: A scenario, as FACTOR=RETURN for one factor or more.
        out: A folder for the tables.
    """
    import pandas as pd

    import jaxfactor as jf
    from jaxfactor.tables.messages import each_warning_once

    require_file("--weights", None if weights in _BUILT_IN else weights, weights_scale)
    require_file("--benchmark", None if benchmark in _BUILT_IN else benchmark, benchmark_scale)
    prepare(out)
    shocks = _shocks(shock or [])
    bounds, is_optimised = {"lower": lower, "upper": upper}, weights in _BUILT_IN[1:]
    if (lower, upper) != (None, None) and not (is_optimised or benchmark in _BUILT_IN[1:]):
        raise ValueError("--lower and --upper are for minimum-variance or tangency weights.")
    refit = None
    if (fitted := _saved_model(file, model, estimator, data)) is None:
        if (
            is_optimised
            and model == Model()
            and replace(estimator, min_periods=None, min_assets=None) == Estimator()
        ):
            say(
                "Using risk_model, which is made for optimised portfolios. "
                "Choose another with --method.\n"
            )
            estimator = replace(estimator, method="risk-model")
        fitted, returns, refit = model.fit(file, estimator, data)
    with each_warning_once():
        held, against = _weights("--weights", weights, weights_scale, fitted, data, bounds), None
        if benchmark is not None:
            against = _weights("--benchmark", benchmark, benchmark_scale, fitted, data, bounds)
        parts = jf.portfolio_risk(fitted, held, benchmark=against, level=level)
        if shocks:
            stress = jf.stress_test(fitted, shocks, held, benchmark=against)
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
    if is_optimised and refit is not None:
        honest = _holdout(weights, refit, returns, fitted, bounds)
        tables["totals"].loc["holdout_volatility"] = honest
    show(f"Risk for one period, at {level:.1%}, under normal returns", tables["totals"])
    if is_optimised:
        say(_HOLDOUT if refit else _NO_HOLDOUT)
    show("Contributions by factor", tables["by_factor"])
    show("The largest contributions by asset", tables["by_asset"].head(10))
    if shocks:
        tables["stress"] = stress.to_frame().rename_axis("factor")
        show(
            f"In the scenario, the portfolio returns {stress.portfolio_return:.4g}",
            tables["stress"],
        )
    settings = {
        "file": str(file),
        "weights": weights,
        "weights_scale": weights_scale,
        "benchmark": benchmark,
        "benchmark_scale": benchmark_scale,
        **bounds,
        "level": level,
        "shocks": shocks,
    }
    inputs = model.files(data, file) + data.files(weights, benchmark)
    save(out, "risk", settings | asdict(model) | asdict(estimator) | asdict(data), tables, inputs)
