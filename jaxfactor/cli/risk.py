"""The `risk` command, which states a portfolio's risk and can choose its weights."""

import math
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from jaxfactor.cli.console import say
from jaxfactor.cli.data import DataOptions
from jaxfactor.cli.estimator import Estimator
from jaxfactor.cli.mandate import Mandate, named_numbers, weights_in
from jaxfactor.cli.model import Model
from jaxfactor.cli.output import prepare, save, show
from jaxfactor.cli.scale import Scale, require_file

if TYPE_CHECKING:
    import pandas as pd

_MEASURES = ("volatility", "value_at_risk", "expected_shortfall")
_BUILT_IN = ("equal", "minimum-variance", "tangency", "optimal")
_SIMULATED = (
    "The value at risk and the expected shortfall are by filtered historical simulation on the\n"
    "returns. Under normal returns, the value at risk would be {:.4g}.\n"
)
_NORMAL = (
    "The value at risk and the expected shortfall are under normal returns, which understates fat\n"
    "tails. Give returns for a filtered historical simulation.\n"
)
_HOLDOUT = (
    "An optimised portfolio is riskier than its own model says. Go by the first three figures:\n"
    "they are today's, raised by what the same rule risked in periods that it was not fitted to.\n"
)
_FAILED_HOLDOUT = (
    "An optimised portfolio is riskier than its own model says, often several times. There is no\n"
    "holdout figure, since the terms cannot be met once a fifth of the periods is held out.\n"
)
_NO_HOLDOUT = (
    "An optimised portfolio is riskier than its own model says, often several times. For a\n"
    "holdout figure, give returns and a latent model.\n"
)


def _saved_model(file: Path, model: Model, estimator: Estimator, data: DataOptions) -> Any:
    """The one in the file, or None if that holds returns."""
    import pandas as pd

    from jaxfactor.io.load import load
    from jaxfactor.wrappers.saving.models import is_saved_model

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


def _optimised(rule: str, model: Any, terms: dict[str, Any]) -> Any:
    import jaxfactor as jf

    caps = {name: value for name, value in terms.items() if name.startswith("max_")}
    if rule == "minimum-variance" and caps:
        return jf.optimal_weights(model, lower=terms["lower"], upper=terms["upper"], **caps)
    if rule != "optimal":
        choose = jf.tangency_weights if rule == "tangency" else jf.minimum_variance_weights
        return choose(model, terms["lower"], terms["upper"])
    if isinstance(terms.get("means"), str):
        terms = terms | {"means": model.alpha + model.explained_mean()}
    return jf.optimal_weights(model, **terms)


def _on(weights: "pd.Series", assets: "pd.Index") -> "pd.Series":
    """Some weights on these assets alone."""
    from jaxfactor.tables.matching import spelled_like

    return weights.set_axis(spelled_like(weights.index, assets)).reindex(assets, fill_value=0)


def _holdout(
    rule: str, refit: Any, returns: Any, fitted: Any, terms: dict[str, Any]
) -> dict[str, float]:
    """The holdout risks of the assets that can be held, without each fold's warnings."""
    import jaxfactor as jf
    from jaxfactor.tables.messages import collected

    held = returns.loc[:, (fitted.periods_absent == 0) & fitted.residual_variance.notna()]
    listed = [name for name in ("benchmark", "previous") if terms.get(name) is not None]
    terms = terms | {name: _on(terms[name], held.columns) for name in listed}
    offsets: dict[str, Any] = {"holdout_volatility": 0}
    if "benchmark" in listed:
        offsets = {"holdout_tracking_error": terms["benchmark"]} | offsets

    def of(offset: Any) -> float:
        try:
            return jf.holdout_volatility(lambda x: _optimised(rule, refit(x), terms) - offset, held)
        except ValueError:
            return float("nan")

    with collected():
        return {name: of(offset) for name, offset in offsets.items()}


def _with_holdout(totals: "pd.DataFrame", holdout: dict[str, float], past: Any) -> "pd.DataFrame":
    """The totals below the holdout risks, of which the first are brought to today's volatility.

    `past` holds the portfolio's returns in the periods that it was fitted to.
    """
    import pandas as pd

    from jaxfactor.kernels.numerics.fading import LONGEST_SPAN

    name, average = next(iter(holdout.items()))
    # A portfolio that is its benchmark has only round-off, whose ratios mean nothing.
    scale = (
        average / past.std() if past.std() > 1e-8 * holdout["holdout_volatility"] else 0 * average
    )
    recent = past.ewm(halflife=max(min(past.count(), LONGEST_SPAN) / 8, 10)).std().iloc[-1]
    today = {f"holdout_{x}": scale * totals["historical"][x] for x in _MEASURES[1:]}
    rows = {f"{name}_today": scale * recent} | today | holdout
    return pd.concat([pd.DataFrame({"value": rows}), totals]).rename_axis("measure")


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


def _chosen_weights(rule: str, model: Any, terms: dict[str, Any]) -> "pd.Series":
    model = _still_trading(model)
    if rule == "equal":
        held = model.residual_variance.notna() & model.loadings.notna().all(axis=1)
        return held / held.sum()
    return _optimised(rule, model, terms).fillna(0)


def _weights(
    option: str, choice: str, scale: float, model: Any, data: DataOptions, terms: dict[str, Any]
) -> "pd.Series":
    if choice in _BUILT_IN:
        return _chosen_weights(choice, model, terms)
    return weights_in(option, choice, scale, data)


def _tables(parts: Any, simulated: Any, held: "pd.Series") -> dict[str, "pd.DataFrame"]:
    """The totals and their parts. Any simulated tails come first, beside the normal ones."""
    import pandas as pd

    def measures(suffix: str) -> dict[str, Any]:
        normal = {x: getattr(parts, f"{x}{suffix}") for x in _MEASURES}
        tails = () if simulated is None else _MEASURES[1:]
        return normal | {f"{x}_historical": getattr(simulated, f"{x}{suffix}") for x in tails}

    names = ("expected_return", "alpha", "systematic_variance", "specific_variance", *_MEASURES)
    totals = pd.DataFrame({"value": {x: getattr(parts, x) for x in names}})
    if simulated is not None:
        totals["historical"] = pd.Series({x: getattr(simulated, x) for x in _MEASURES[1:]})
    by_factor = pd.DataFrame({"beta": parts.betas} | measures("_by_factor"))
    specific = pd.DataFrame(measures("_specific"), ["specific"])
    by_asset = pd.DataFrame(measures("_by_asset"))
    by_asset.insert(0, "weight", held.reindex(by_asset.index, fill_value=0))
    return {
        "totals": totals.rename_axis("measure"),
        "by_factor": pd.concat([by_factor, specific]).rename_axis("factor"),
        "by_asset": by_asset.sort_values("volatility", ascending=False).rename_axis("asset"),
    }


def _for_screen(table: "pd.DataFrame") -> "pd.DataFrame":
    """A table with the simulated tails in place of the normal ones, if it has them."""
    if "historical" in table:
        return table["historical"].fillna(table["value"]).to_frame("value")
    simulated = {x: table[name] for x in _MEASURES if (name := f"{x}_historical") in table}
    return table.assign(**simulated).drop(columns=[f"{x}_historical" for x in simulated])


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
    previous: str | None = None,
    previous_scale: Scale = 1.0,
    cost: float | None = None,
    level: float = 0.95,
    shock: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    out: Path | None = None,
    mandate: Mandate = Mandate(),
    model: Model = Model(),
    estimator: Estimator = Estimator(),
    data: DataOptions = DataOptions(),
) -> None:
    """Fit or load a model, and split a portfolio's risk among its factors and assets.

    Args:
        file: Returns, or a model from `model.save` or `fit --out`.
        weights: A file of assets and their weights, or equal, minimum-variance, tangency or
            optimal.
        weights_scale: Multiply a file's weights by this, such as 0.01 from percent.
        benchmark: Weights to subtract, in the same forms. Optimal weights track it.
        benchmark_scale: Multiply the benchmark's weights by this.
        lower: The least weight in a portfolio that is optimised here: 0 makes it long-only.
        upper: The most.
        previous: For optimal weights, a file of the assets held now and their weights.
        previous_scale: Multiply those weights by this.
        cost: For optimal weights, the cost per unit traded, in the units of the returns.
        level: The confidence of the value at risk and the expected shortfall.
        shock: A scenario, as FACTOR=RETURN for one factor or more.
        out: A folder for the tables.
    """
    import jaxfactor as jf
    from jaxfactor.tables.messages import each_warning_once

    require_file("--weights", None if weights in _BUILT_IN else weights, weights_scale)
    require_file("--benchmark", None if benchmark in _BUILT_IN else benchmark, benchmark_scale)
    require_file("--previous", previous, previous_scale)
    plain = mandate.caps_alone() if weights == "minimum-variance" else Mandate()
    if weights != "optimal" and (mandate, previous, cost) != (plain, None, None):
        raise ValueError(
            "--previous, --cost and the optimal portfolio's options need --weights optimal."
        )
    if benchmark == "optimal":
        raise ValueError("--benchmark is a file, equal, minimum-variance or tangency.")
    prepare(out)
    shocks = named_numbers(shock or [], "--shock takes FACTOR=RETURN, such as F1=-10")
    bounds, is_optimised = {"lower": lower, "upper": upper}, weights in _BUILT_IN[1:]
    if (lower, upper) != (None, None) and not (is_optimised or benchmark in _BUILT_IN[1:]):
        raise ValueError(
            "--lower and --upper are for minimum-variance, tangency or optimal weights."
        )
    terms: dict[str, Any] = bounds | mandate.terms(data) | {"cost": cost or 0}
    if previous is not None:
        terms["previous"] = weights_in("--previous", previous, previous_scale, data)
    refit = returns = None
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
        against = simulated = None
        if benchmark is not None:
            against = _weights("--benchmark", benchmark, benchmark_scale, fitted, data, terms)
        terms["benchmark"] = against
        held = _weights("--weights", weights, weights_scale, fitted, data, terms)
        risk_of = partial(jf.portfolio_risk, fitted, held, benchmark=against, level=level)
        parts = risk_of()
        if returns is not None:
            simulated = risk_of(history=returns)
        if shocks:
            stress = jf.stress_test(fitted, shocks, held, benchmark=against)
    tables = _tables(parts, simulated, held)
    if is_optimised and refit is not None and returns is not None:
        holdout = _holdout(weights, refit, returns, fitted, terms)
        active = held if against is None else held - _on(against, held.index)
        past = returns.mul(active).sum(axis=1, min_count=1)
        tables["totals"] = _with_holdout(tables["totals"], holdout, past)
    show(f"Risk for one period, at {level:.1%}", _for_screen(tables["totals"]))
    if is_optimised:
        has_failed = math.isnan(tables["totals"]["value"].iloc[0])
        say(_NO_HOLDOUT if refit is None else _FAILED_HOLDOUT if has_failed else _HOLDOUT)
    say(_NORMAL if simulated is None else _SIMULATED.format(parts.value_at_risk))
    show("Contributions by factor", _for_screen(tables["by_factor"]))
    show("The largest contributions by asset", _for_screen(tables["by_asset"]).head(10))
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
        "previous": previous,
        "previous_scale": previous_scale,
        "cost": cost,
        **asdict(mandate),
        "level": level,
        "shocks": shocks,
    }
    inputs = model.files(data, file) + data.files(
        weights, benchmark, previous, mandate.means, mandate.limit_on
    )
    save(out, "risk", settings | asdict(model) | asdict(estimator) | asdict(data), tables, inputs)
