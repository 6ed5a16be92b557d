"""Evaluating a model, or a portfolio rule, in the periods after each window."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, overload

import numpy as np

from jaxfactor.api.backtest_text import backtest_summary, root_mean_square
from jaxfactor.api.kinds import Data, Holdings, NotAModel, Table
from jaxfactor.api.model import FactorModel
from jaxfactor.api.result import Result
from jaxfactor.kernels.model.fields import Batch, Kind
from jaxfactor.kernels.model.options import Real
from jaxfactor.kernels.pricing.discount import Method
from jaxfactor.kernels.runtime.plan import MEMORY_BUDGET
from jaxfactor.kernels.windows import evaluation, trading
from jaxfactor.kernels.windows.job import takes, takes_any_option
from jaxfactor.wrappers.windows.analyses import (
    DISCOUNT_OPTIONS,
    NEEDS_RULE,
    Analysis,
    HoldPortfolios,
    PriceNextPeriod,
    PriceOrHold,
)
from jaxfactor.wrappers.windows.declared import is_ours, kernel_of, own_options
from jaxfactor.wrappers.windows.mandate import (
    LEAST_VARIANCE_TERMS,
    TERMS,
    has_mandate,
    refuse_stray_terms,
    split_mandate,
)
from jaxfactor.wrappers.windows.optimal import HoldOptimal
from jaxfactor.wrappers.windows.request import Inputs, make_request
from jaxfactor.wrappers.windows.run import run_windows
from jaxfactor.wrappers.windows.schedule import moving_windows

_DRIFTING = "Holdings drift with their returns between choices, and every trade is counted."
_CONSTANT = (
    "Weights are constant between choices, and the trades that keep them so are not counted.\n"
    "Pass drift=True (--drift) to let them move."
)


class Backtest(Result, evaluation.Backtest[Kind]):
    """Out-of-sample results, dated by the period in which each return is earned.

    With a grid, each field has an axis for each name, after the dates and before the assets.

    Attributes:
        sharpe: Sharpe ratio of `returns`, per period.
        rms_alpha: The root mean square of `alpha`.
        unexplained: Summed variances of `errors` over those of the assets' returns.
        alpha: Each asset's mean pricing error.
        returns: The portfolio's return in each period.
        weights: The weights on the assets, chosen the period before. None for observed factors.
        positions: The portfolio's weights on the factors.
        errors: The residuals of each period's returns on the betas of the window before it. Each is
            the return of an asset that is hedged with weights known a period ahead.
        status: The `Status` code of each window's fit.
        predictions: Each asset's expected return, from the window before (`ipca`).
        total_r_squared: One less the squared `errors` over the squared returns (`ipca`).
        predictive_r_squared: One less the squared errors of the `predictions` over the squared
            returns (`ipca`).
    """

    def summary(self) -> str:
        """The single numbers, and yearly figures where the dates say how."""
        names = ("sharpe", "rms_alpha", "unexplained", "total_r_squared", "predictive_r_squared")
        return backtest_summary(self, {name: getattr(self, name) for name in names})


class PortfolioBacktest(Result, trading.PortfolioBacktest[Kind]):
    """A portfolio out of sample. Figures are for one period, in the units of the returns.

    With a grid, each field has an axis for each name, after the dates and before the assets.

    Attributes:
        sharpe: Sharpe ratio of the net returns.
        volatility: Standard deviation of the net returns.
        bias: Standard deviation of `gross_returns` divided by their forecast volatilities. Above
            one, the forecasts were too low.
        mean_turnover: The mean of `turnover`, after the first purchase.
        returns: The return in each period, after costs.
        gross_returns: The return in each period, before costs.
        weights: Each portfolio, dated by the first period in which it is held.
        turnover: The sum of the absolute changes in the weights, at each trade.
        predicted_volatility: Each portfolio's `model_volatility`, corrected by how the earlier ones
            came true. NaN without a model.
        status: How each window's fit ended. One with no portfolio kept the holdings.
        drift: Whether holdings moved with their returns between choices.
        value_at_risk: Each portfolio's loss in one period that should be exceeded with a chance of
            `1 - level`, by filtered historical simulation on its window, and corrected likewise.
            None without a model.
        exceedance_rate: The share of `gross_returns` that exceeded it.
        kupiec_p_value: The p-value of Kupiec's test that this share is `1 - level`.
        model_volatility: The model's own figure for each portfolio, which an optimiser flatters.
        tracking_error: With a benchmark, the deviation of `gross_returns - benchmark_returns`.
        predicted_tracking_error: Its forecast for each portfolio, corrected likewise.
        max_drawdown: The largest fall of the compounded `returns` from a peak. Without drift,
            assets' returns whose mean size is over 0.2 are taken as percent.
        benchmark_returns: The benchmark's return in each period, held in the same way.
    """

    def summary(self) -> str:
        """The single numbers, the largest drawdown, yearly figures and the convention."""
        return f"{backtest_summary(self, trading_figures(self))}\n\n{convention_of(self)}"


def trading_figures(result: trading.PortfolioBacktest) -> dict[str, Any]:
    """A backtest's single numbers, with each stated risk as its root mean square."""
    names = ("sharpe", "volatility", "bias", "mean_turnover", "exceedance_rate", "kupiec_p_value")
    figures = {name: getattr(result, name) for name in (*names, "max_drawdown")}
    if result.tracking_error is not None:
        figures["tracking_error"] = result.tracking_error
        figures["predicted_tracking_error"] = root_mean_square(result.predicted_tracking_error)
    return figures


def convention_of(result: trading.PortfolioBacktest) -> str:
    """How the accounts treat the periods between choices."""
    return _DRIFTING if result.drift else _CONSTANT


def _may_give_weights(inputs: Inputs) -> bool:
    """Whether nothing in the call says that the estimator gives a model."""
    grid = inputs.grid or {}
    for_models = DISCOUNT_OPTIONS - own_options(inputs.estimator)
    has_terms = bool(for_models & {*inputs.options, *grid}) or "k" in grid
    return kernel_of(inputs.estimator) is None and not has_terms


def _split_trading_terms(
    estimator: Callable[..., Any], **given: Any
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The terms of trading that were given, and those of their names that the estimator takes."""
    terms = {name: value for name, value in given.items() if value is not None}
    is_users = callable(estimator) and not is_ours(estimator)
    own = {name for name in terms if is_users and takes(estimator, name)}
    if not isinstance(terms.get("drift", False), bool | np.bool_):  # Such as a Kalman filter's.
        if is_ours(estimator) and not takes(estimator, "drift"):
            raise TypeError(f"drift must be True or False, not {terms['drift']!r}.")
        own.add("drift")
    trading = {x: terms[x] for x in terms if x not in own}
    if is_users and "level" in trading and takes_any_option(estimator):
        own.add("level")  # It may be meant for either, so both get it if it is a confidence.
        if not (
            "rule" in trading and isinstance(terms["level"], float) and 0.5 <= terms["level"] < 1
        ):
            del trading["level"]
    return trading, {x: terms[x] for x in own}


@overload
def backtest(
    estimator: Callable[..., Any],
    returns: Data[Table],
    window: int,
    *,
    rule: Literal["minimum_variance", "tangency", "optimal"],
    level: Real = ...,
    hold: int = ...,
    cost: Real | Holdings = ...,
    drift: bool = ...,
    expanding: bool = ...,
    by_period: Mapping[str, Any] | None = ...,
    grid: None = ...,
    memory: float = ...,
    **options: Any,
) -> PortfolioBacktest[Table]: ...
@overload
def backtest(
    estimator: Callable[..., Any],
    returns: Data[Table],
    window: int,
    *,
    rule: Literal["minimum_variance", "tangency", "optimal"],
    level: Real = ...,
    hold: int = ...,
    cost: Real | Holdings = ...,
    drift: bool = ...,
    expanding: bool = ...,
    by_period: Mapping[str, Any] | None = ...,
    grid: Mapping[str, Any],
    memory: float = ...,
    **options: Any,
) -> PortfolioBacktest[Batch[Table]]: ...
@overload
def backtest(
    estimator: Callable[..., FactorModel],
    returns: Data[Table],
    window: int,
    *,
    rule: None = ...,
    sdf: Method = ...,
    subset: Iterable[int] | None = ...,
    expanding: bool = ...,
    by_period: Mapping[str, Any] | None = ...,
    grid: None = ...,
    memory: float = ...,
    **options: Any,
) -> Backtest[Table]: ...
@overload
def backtest(
    estimator: Callable[..., FactorModel],
    returns: Data[Table],
    window: int,
    *,
    rule: None = ...,
    sdf: Method = ...,
    subset: Iterable[int] | None = ...,
    expanding: bool = ...,
    by_period: Mapping[str, Any] | None = ...,
    grid: Mapping[str, Any],
    memory: float = ...,
    **options: Any,
) -> Backtest[Batch[Table]]: ...
@overload
def backtest(
    estimator: Callable[..., NotAModel],
    returns: Data[Table],
    window: int,
    *,
    rule: None = ...,
    hold: int = ...,
    cost: Real | Holdings = ...,
    drift: bool = ...,
    expanding: bool = ...,
    by_period: Mapping[str, Any] | None = ...,
    grid: None = ...,
    memory: float = ...,
    **options: Any,
) -> PortfolioBacktest[Table]: ...
@overload
def backtest(
    estimator: Callable[..., NotAModel],
    returns: Data[Table],
    window: int,
    *,
    rule: None = ...,
    hold: int = ...,
    cost: Real | Holdings = ...,
    drift: bool = ...,
    expanding: bool = ...,
    by_period: Mapping[str, Any] | None = ...,
    grid: Mapping[str, Any],
    memory: float = ...,
    **options: Any,
) -> PortfolioBacktest[Batch[Table]]: ...
def backtest(
    estimator: Callable[..., Any],
    returns: Any,
    window: int,
    *,
    sdf: Method = "tangency",
    subset: Iterable[int] | None = None,
    expanding: bool = False,
    by_period: Mapping[str, Any] | None = None,
    grid: Mapping[str, Any] | None = None,
    memory: float = MEMORY_BUDGET,
    rule: Literal["minimum_variance", "tangency", "optimal"] | None = None,
    hold: int | None = None,
    cost: Real | Holdings | None = None,
    drift: bool | None = None,
    level: Real | None = None,
    **options: Any,
) -> Any:
    """Evaluate a model, or a portfolio rule, out of sample.

    With a `rule`, or an estimator that gives weights, each window's portfolio of assets is held.
    A model gives no weight to an asset that has stopped trading by the window's end. A window that
    gives no portfolio keeps the holdings. Stated risks are corrected by the record so far.

    Otherwise this is Lettau and Pelger's evaluation.
    Each window gives a portfolio of its factors, which is held for the next period, and betas, on
    which the next period's returns are regressed. Factors stay in the estimator's own order. For
    observed factors, pass `time_series_model` and `by_period={"factors": factors}`. With
    `by_period={"characteristics": table}`, `ipca` also predicts each asset's return.

    Args:
        estimator: Any function that gives a `FactorModel`, as in `rolling`, or
            a weight for each asset.
        returns: Excess returns, periods by assets, NaN for gaps.
        window: The periods in a window.
        sdf: The portfolio, as `discount_factor`'s method.
        subset: Use only these factors, counted from 1.
        expanding: Start every window at the first period, so that `window` is the shortest.
        by_period: Arguments to cut by period along with the returns, such as `{"factors":
            factors}`.
        grid: Numbers to sweep, such as `{"gamma": range(-1, 51), "k": range(1, 11)}`.
        memory: The bytes that fits in progress may take, beside the result.
        rule: Hold the model's "minimum_variance" or "tangency" portfolio of the assets, or trade
            from the present holdings to its "optimal" weights.
        hold: The periods for which each such portfolio is held (1 by default).
        cost: Cost per unit of turnover, in the units of the returns: 0.001 is 10 basis points of
            decimal returns. One number, or one for each asset.
        drift: Let holdings move with their returns between choices, and measure turnover from where
            they ended. It needs simple returns as decimals. By default they do if there is a cost.
        level: The confidence of a model's value at risk (0.95 by default).
        **options: The estimator's, such as `k=3`. With a rule, `lower` and `upper` bound the
            weights, and `shrinkage` goes to `covariance`. "optimal" takes the options of
            `optimal_weights` but `previous`, and `cost_aversion`, which multiplies `cost`. Its
            `means` may be "model". They and `benchmark` may have a row for each period, of which
            the window's last is used. Bounds, exposures and their limits may have a row for each
            date on which they change. "minimum_variance" takes such bounds too, and the three caps.
            Without a rule, `select`, `l1`, `l2`, `sharpe_prior`, `periods_per_year` and `shrinkage`
            go to `discount_factor`. An estimator of your own gets any option that it names.

    Returns:
        A `Backtest` with `sharpe`, `rms_alpha`, `unexplained`, and each date's `returns` and
        `weights`. For a rule, a `PortfolioBacktest`, with `volatility`, `turnover` and `bias`.

    Source:
        Lettau and Pelger (2020).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(0.5, 1, size=(80, 10))
        >>> jf.backtest(jf.rp_pca, returns, 60, k=2, grid={"gamma": [0, 5, 10]}).returns.shape
        (20, 3)
    """
    terms, own = _split_trading_terms(
        estimator, rule=rule, hold=hold, cost=cost, drift=drift, level=level
    )
    inputs = Inputs(estimator, returns, by_period, grid, options | own).checked()
    analysis: Analysis
    mandate: dict[str, Any] = {}
    if "rule" in terms or (terms and _may_give_weights(inputs)):
        if sdf != "tangency" or subset is not None:
            raise ValueError("sdf and subset choose a portfolio of factors, so they take no rule.")
        if terms.get("rule") == "optimal":
            inputs, mandate = split_mandate(inputs, TERMS)
            analysis = HoldOptimal(mandate, **terms)
        elif terms.get("rule") == "minimum_variance" and has_mandate(inputs):
            inputs, mandate = split_mandate(inputs, LEAST_VARIANCE_TERMS)
            analysis = HoldOptimal(mandate | {"cost_aversion": 0}, **terms)
            analysis.task_names = LEAST_VARIANCE_TERMS
        else:
            analysis = HoldPortfolios(**terms)
        step = analysis.hold
    elif terms:
        raise ValueError(NEEDS_RULE)
    elif sdf == "tangency" and subset is None and _may_give_weights(inputs):
        analysis, step = PriceOrHold(sdf, subset), 1
    else:
        analysis, step = PriceNextPeriod(sdf, subset), 1
    analysis.task_names -= own_options(estimator)
    refuse_stray_terms(inputs, analysis.task_names)
    request = make_request(
        inputs,
        analysis.task_names,
        others=(terms.get("cost"), terms.get("level"), mandate),
        looks_ahead=True,
    )
    schedule = moving_windows(request.periods, window, step, expanding, horizon=1)
    return run_windows(request, schedule, analysis, memory)
