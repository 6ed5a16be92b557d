"""The `rolling` and `backtest` commands, which fit a model to each window of a file."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from jaxfactor.cli.console import say
from jaxfactor.cli.data import DataOptions
from jaxfactor.cli.estimator import Count, Estimator
from jaxfactor.cli.mandate import Mandate, weights_in
from jaxfactor.cli.output import prepare, save, show
from jaxfactor.cli.scale import Scale, require_file

_PRICING_CRITERIA = ("sharpe", "rms_alpha", "unexplained")
_BY_CHOICE = (
    "predicted_volatility",
    "value_at_risk",
    "predicted_tracking_error",
    "model_volatility",
    "status",
)
_SEVERAL = Parameter(consume_multiple=True)


def _named(table: Any, *names: str) -> Any:
    """A table whose index has headings, so that it is written."""
    table = table.to_frame(names[-1]) if table.ndim == 1 else table
    return table.rename_axis(
        [level or name for level, name in zip(table.index.names, names, strict=False)]
    )


def _model(
    file: Path,
    estimator: Estimator,
    data: DataOptions,
    k: int | None,
    factors: str | None,
    scale: float,
) -> tuple[Any, Any, dict[str, Any]]:
    """The estimator, the returns, and the options."""
    from jaxfactor import risk_model, time_series_model

    require_file("--factors", factors, scale)
    if factors is not None:
        options = estimator.options_for(time_series_model, k)
        returns, observed = data.with_factors(file, factors, scale)
        return time_series_model, returns, options | {"by_period": {"factors": observed}}
    function, options = estimator.resolve(also=("half_life",))
    if k is None and function is not risk_model:
        raise ValueError("Give the number of factors with -k, or observed ones with --factors.")
    return function, data.returns(file), options | {"k": k}


def rolling(
    file: Path,
    /,
    *,
    window: int,
    k: Count = None,
    factors: str | None = None,
    factors_scale: Scale = 1.0,
    step: int = 1,
    expanding: bool = False,
    align: Literal["previous", "procrustes", "none"] = "previous",
    out: Path | None = None,
    estimator: Estimator = Estimator(),
    data: DataOptions = DataOptions(),
) -> None:
    """Fit a model in each window of a file of returns.

    Args:
        file: Dates in the first column, and an asset in each of the others.
        window: The periods in a window.
        k: The number of factors.
        factors: Observed factors instead: FILE, or FILE:COLUMN,COLUMN.
        factors_scale: Multiply the factors by this: 0.01 from percent, or 100 to percent.
        step: The periods from one window to the next.
        expanding: Start every window at the first period.
        align: How latent factors follow those of the window before.
        out: A folder for each window's loadings, factors and fit.
    """
    import pandas as pd

    import jaxfactor as jf

    prepare(out)
    function, returns, options = _model(file, estimator, data, k, factors, factors_scale)
    layout: dict[str, Any] = {
        "step": step,
        "expanding": expanding,
        "align": None if align == "none" else align,
    }
    wanted = ["factors", "loadings", "alpha", "r_squared"]
    fits = jf.rolling(function, returns, window, fields=wanted, **layout, **options)
    columns = {"assets": fits.alpha.count(axis=1), "mean_r2": fits.r_squared.mean(axis=1)}
    summary = pd.DataFrame(columns | {"converged": fits.converged}).rename_axis("end")
    show(f"The last of {len(summary):,} windows", summary.tail(10))
    tables = {
        "windows": summary,
        "factors": fits.factors.rename_axis(["end", "date"]),
        "loadings": fits.loadings.rename_axis(["end", "asset"]),
        "alpha": fits.alpha.rename_axis("end"),
    }
    settings = {
        "file": str(file),
        "window": window,
        "k": k,
        "factors": factors,
        "factors_scale": factors_scale,
    } | layout
    save(
        out,
        "rolling",
        settings | asdict(estimator) | asdict(data),
        tables,
        data.files(file, factors),
    )


def backtest(
    file: Path,
    /,
    *,
    window: int,
    k: Count = None,
    factors: str | None = None,
    factors_scale: Scale = 1.0,
    gammas: Annotated[list[float] | None, _SEVERAL] = None,
    sdf: Literal["tangency", "kns", "smv"] = "tangency",
    select: int | None = None,
    sharpe_prior: float | None = None,
    periods_per_year: float | None = None,
    shrinkage: float | None = None,
    rule: Literal["minimum-variance", "tangency", "optimal"] | None = None,
    hold: int | None = None,
    cost: float | None = None,
    drift: Annotated[bool | None, Parameter(negative="--no-drift")] = None,
    lower: float | None = None,
    upper: float | None = None,
    level: float | None = None,
    cost_aversion: float | None = None,
    benchmark: str | None = None,
    benchmark_scale: Scale = 1.0,
    expanding: bool = False,
    out: Path | None = None,
    mandate: Mandate = Mandate(),
    estimator: Estimator = Estimator(),
    data: DataOptions = DataOptions(),
) -> None:
    """Evaluate a model out of sample: Sharpe ratio, pricing errors and unexplained variance.

    Args:
        file: Excess returns.
        window: The periods in an estimation window.
        k: The number of factors.
        factors: Observed factors instead: FILE, or FILE:COLUMN,COLUMN.
        factors_scale: Multiply the factors by this: 0.01 from percent, or 100 to percent.
        gammas: Several values of gamma to compare (rp-pca).
        sdf: The portfolio: tangency, Kozak-Nagel-Santosh, or sparse mean-variance.
        select: How many of the k factors kns and smv hold.
        sharpe_prior: The annual Sharpe ratio that sets the shrinkage of kns.
        periods_per_year: For that prior (12 by default).
        shrinkage: Move the factors' covariance toward the identity by this share.
        rule: Instead, hold this portfolio of the assets, and give its volatility and turnover.
        hold: The periods for which each of those is held.
        cost: Cost per unit of turnover, in the units of the returns.
        drift: Let holdings move with their returns between choices, as they do by default
            with --cost. Returns must be decimals.
        lower: The least weight: 0 makes the portfolio long-only.
        upper: The most.
        level: The confidence of the value at risk whose exceedances are counted (0.95 by default).
        cost_aversion: How many times --cost counts in the optimal rule's objective (1 by default).
        benchmark: A file of the assets and weights that the optimal rule tracks.
        benchmark_scale: Multiply those weights by this.
        expanding: Start every window at the first period.
        out: A folder for the returns, weights and pricing errors.
    """
    import pandas as pd

    import jaxfactor as jf
    from jaxfactor.api.backtest_text import annual_figures
    from jaxfactor.api.backtesting import convention_of, trading_figures

    prepare(out)
    function, returns, options = _model(file, estimator, data, k, factors, factors_scale)
    terms: dict[str, Any] = {
        "sdf": sdf,
        "select": select,
        "sharpe_prior": sharpe_prior,
        "periods_per_year": periods_per_year,
        "shrinkage": shrinkage,
        "expanding": expanding,
    }
    if gammas and function is not jf.rp_pca:
        raise ValueError("--gammas applies to --method rp-pca.")
    grid = {"gamma": gammas} if gammas else None
    trading = {
        "rule": rule and rule.replace("-", "_"),
        "hold": hold,
        "cost": cost,
        "drift": drift,
        "lower": lower,
        "upper": upper,
        "level": level,
        "cost_aversion": cost_aversion,
    }
    plain = mandate.caps_alone() if rule == "minimum-variance" else Mandate()
    if rule != "optimal" and (mandate, cost_aversion, benchmark) != (plain, None, None):
        raise ValueError(
            "--cost-aversion, --benchmark and the optimal portfolio's options need --rule optimal."
        )
    require_file("--benchmark", benchmark, benchmark_scale)
    options |= mandate.terms(data, may_be_dated=True)
    if benchmark is not None:
        options["benchmark"] = weights_in("--benchmark", benchmark, benchmark_scale, data)
    if rule is None and (lower, upper) != (None, None):
        raise ValueError("--lower and --upper need a --rule.")
    given: Any = {name: value for name, value in (terms | trading).items() if value is not None}
    result: Any = jf.backtest(function, returns, window, grid=grid, **given, **options)
    criteria = {name: getattr(result, name, None) for name in _PRICING_CRITERIA}
    criteria = trading_figures(result) if rule else criteria
    summary = pd.DataFrame(criteria if grid else [criteria])
    show(
        f"Out of sample, {len(result.returns):,} periods. Figures are for one period.",
        summary if not rule else summary.T if grid else summary.T.set_axis(["value"], axis=1),
        bool(grid or rule),
    )
    if rule:
        say(f"{convention_of(result)}\n")
    if yearly := annual_figures(result.returns).strip():
        say(f"{yearly}\n")
    held = result.positions if result.weights is None else result.weights
    tables = {
        "summary": summary,
        "returns": _named(result.returns, "date", "return"),
        "weights": _named(held, "date", "gamma"),
    }
    if rule:
        tables["turnover"] = _named(result.turnover, "date", "turnover")
        if not grid:
            stated = {name: getattr(result, name) for name in _BY_CHOICE}
            tables["risks"] = _named(pd.DataFrame(stated).dropna(axis=1, how="all"), "date")
    else:
        tables["errors"] = _named(result.errors, "date", "gamma")
    terms |= (
        trading | asdict(mandate) | {"benchmark": benchmark, "benchmark_scale": benchmark_scale}
    )
    settings = {
        "file": str(file),
        "window": window,
        "k": k,
        "factors": factors,
        "factors_scale": factors_scale,
        "gammas": gammas,
    } | terms
    save(
        out,
        "backtest",
        settings | asdict(estimator) | asdict(data),
        tables,
        data.files(file, factors, benchmark, mandate.means, mandate.limit_on),
    )
