"""`backtest` and `cross_validate`."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal, overload

import jax
import jax.numpy as jnp
import numpy as np

from jaxfactor.api.hardware import checked_memory
from jaxfactor.api.kinds import Data, Real, Table
from jaxfactor.api.portfolio_backtest import PortfolioBacktest, hold_portfolios
from jaxfactor.api.result import Result
from jaxfactor.api.text import annual_figures
from jaxfactor.api.window_request import Request
from jaxfactor.api.wrapping import WRAPPERS
from jaxfactor.estimators.record import Estimator
from jaxfactor.frames.windows import review_windows, warn_of_concerns
from jaxfactor.model.fields import Batch, Kind
from jaxfactor.model.options import check_choice, whole_number
from jaxfactor.pricing.discount import Method
from jaxfactor.runtime.plan import MEMORY_BUDGET, halving_memory
from jaxfactor.tables.messages import counted, name_some, warn
from jaxfactor.windows import evaluation
from jaxfactor.windows.drive import drive
from jaxfactor.windows.evaluation import (
    Outcome,
)
from jaxfactor.windows.job import Job

_PORTFOLIO_OPTIONS = {"select", "l1", "l2", "sharpe_prior", "periods_per_year", "shrinkage"}


class Backtest(Result, evaluation.Backtest[Kind]):
    """Out-of-sample results, dated by the period in which each return is earned.

    With a grid, each field has an axis for each name, after the dates and before the assets.

    Attributes:
        sharpe: The mean of `returns` over their deviation, per period.
        rms_alpha: The root mean square of `alpha`.
        unexplained: Summed variances of `errors` over those of the assets' returns.
        alpha: Each asset's mean pricing error.
        returns: The portfolio's.
        weights: The portfolio in assets, chosen the period before. None for observed factors.
        positions: The same portfolio in factors.
        errors: The residuals of each period's returns on the betas of the window before it.
        status: The `Status` code of each window's fit.
        predictions: Each asset's expected return, from the window before (`ipca`).
        total_r_squared: One less the squared `errors` over the squared returns (`ipca`).
        predictive_r_squared: The same for the errors of the `predictions` (`ipca`).
    """

    def summary(self) -> str:
        """The single numbers, a table, and yearly figures where the dates say how."""
        return super().summary() + annual_figures(self.returns)


class CrossValidation(Result, evaluation.CrossValidation[Kind]):
    """The criteria of `Backtest`, averaged over the folds, and the `status` of each fold's fit.

    Attributes:
        sharpe: The portfolio's Sharpe ratio outside the fold, per period.
        rms_alpha: The root mean square of the pricing errors there.
        unexplained: The share of the assets' variance that is left in the residuals there.
        status: The `Status` code of each fold's fit.
    """


class _Evaluation:
    """A request whose options and grid are shared out between the fit and the portfolio."""

    def __init__(
        self,
        arguments: tuple[Any, Any, Any, Any],
        sdf: str,
        subset: Iterable[int] | None,
        memory: float,
        options: dict[str, Any],
    ) -> None:
        check_choice("sdf", sdf, ("tangency", "kns", "smv"))
        self.subset = None if subset is None else [whole_number("subset", j, 1) for j in subset]
        self.static = sdf, checked_memory(memory)
        outside = {name: options.pop(name) for name in _PORTFOLIO_OPTIONS & set(options)}
        self.request = Request(*arguments, options, outside)
        if self.subset is not None:  # Of a fixed length, so that subsets share a compiled program.
            self.request.outside["subset"] = np.pad(self.subset, (0, -len(self.subset) % 32))
        self.swept = set(self.request.grid) - _PORTFOLIO_OPTIONS - {"k"}

    def job(self, window: int, step: int, expanding: bool) -> Job:
        given = self.swept | ({"k"} & set(self.request.grid))
        job = self.request.job(window, step, expanding, given)
        if any(dict(job.static).get(name) for name in ("standardize", "orthogonalize")) and (
            "factors" in self.request.call.arguments
        ):
            raise ValueError("Out of sample, observed factors cannot be recoded: they are returns.")
        return job

    def run(self, job: Job, compute: Callable[[Job, Any], Any]) -> Any:
        """Call `compute(job, numbers)`, once for each k unless a larger k holds the smaller."""
        request = self.request
        grid = {name: x for name, x in request.grid.items() if name not in self.swept}

        def with_k(k: int) -> Job:
            return replace(job, static=tuple(sorted((dict(job.static) | {"k": int(k)}).items())))

        if "k" in grid and not (job.estimator.nests and dict(job.static)["balanced"]):
            counts = grid.pop("k")
            parts = [compute(with_k(k), (request.outside, grid)) for k in counts]
            module = np if request.call.on_host else jnp
            if isinstance(parts[0], Outcome):
                margins = [
                    [(0, 0)] * (parts[0].positions.ndim - 1) + [(0, max(counts) - k)]
                    for k in counts
                ]
                parts = [
                    part._replace(positions=module.pad(part.positions, margin))
                    for part, margin in zip(parts, margins, strict=True)
                ]
            results = jax.tree.map(lambda *leaves: module.stack(leaves, axis=1), *parts)
            return request.in_users_order(results, ["k", *sorted(self.swept), *sorted(grid)], 1)
        results = compute(with_k(max(grid["k"])) if "k" in grid else job, (request.outside, grid))
        return request.in_users_order(results, [*sorted(self.swept), *sorted(grid)], 1)


def _gives_weights(
    arguments: tuple[Any, Any, Any, Any], window: int, options: dict[str, Any]
) -> bool:
    """Whether the estimator is itself a rule, which only trying it can tell."""
    estimator, returns, by_period, grid = arguments
    if (
        estimator in WRAPPERS
        or _PORTFOLIO_OPTIONS & {*options, *(grid or ())}
        or "k" in (grid or ())
    ):
        return False
    with warnings.catch_warnings(action="ignore"):  # The backtest gives the same ones.
        request = Request(estimator, returns, by_period, grid, options)
        return request.gives_weights(request.check_window(window, 1))


@overload
def backtest(
    estimator: Callable[..., Any],
    returns: Data[Table],
    window: int,
    *,
    rule: Literal["minimum_variance", "tangency"],
    hold: int = ...,
    cost: Real = ...,
    drift: bool = ...,
    expanding: bool = ...,
    by_period: Mapping[str, Any] | None = ...,
    grid: Mapping[str, Any] | None = ...,
    memory: float = ...,
    **options: Any,
) -> PortfolioBacktest[Table]: ...
@overload
def backtest(
    estimator: Callable[..., Any],
    returns: Data[Table],
    window: int,
    *,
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
    estimator: Callable[..., Any],
    returns: Data[Table],
    window: int,
    *,
    sdf: Method = ...,
    subset: Iterable[int] | None = ...,
    expanding: bool = ...,
    by_period: Mapping[str, Any] | None = ...,
    grid: Mapping[str, Any],
    memory: float = ...,
    **options: Any,
) -> Backtest[Batch[Table]]: ...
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
    rule: Literal["minimum_variance", "tangency"] | None = None,
    hold: int | None = None,
    cost: Real | None = None,
    drift: bool | None = None,
    **options: Any,
) -> Any:
    """Evaluate a model, or a portfolio rule, out of sample.

    With a `rule`, or an estimator that gives weights, each window's portfolio of assets is held.
    A model gives no weight to an asset that has stopped trading by the window's end.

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
        rule: Hold the model's "minimum_variance" or "tangency" portfolio of the assets.
        hold: The periods for which each such portfolio is held (1 by default).
        cost: Cost per unit of turnover, in the units of the returns: 0.001 is 10 basis points of
            decimal returns.
        drift: Let holdings move with their returns between choices, and measure turnover from where
            they ended. It needs simple returns as decimals. By default, weights stay constant.
        **options: For the estimator, such as `k=3`. With a rule, `lower` and `upper` bound the
            weights, and `shrinkage` goes to `covariance`. Without, `select`, `l1`, `l2`,
            `sharpe_prior`, `periods_per_year` and `shrinkage` go to `discount_factor`.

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
    arguments = estimator, returns, by_period, grid
    trading: dict[str, Any] = {"rule": rule, "hold": hold, "cost": cost, "drift": drift}
    if callable(estimator) and estimator not in WRAPPERS:  # A user's own option keeps its name.
        takes = Estimator(estimator).takes
        options |= {x: trading.pop(x) for x in list(trading) if trading[x] is not None and takes(x)}
    if not isinstance(trading.get("drift"), bool | np.bool_ | None):  # Such as a filter's.
        options["drift"] = trading.pop("drift")
    if trading.get("rule") is not None or _gives_weights(arguments, window, options):
        if sdf != "tangency" or subset is not None:
            raise ValueError("sdf and subset choose a portfolio of factors, so they take no rule.")
        terms: Any = {"rule": None, "hold": 1, "cost": 0.0, "drift": False} | {
            x: y for x, y in trading.items() if y is not None
        }
        return hold_portfolios(
            arguments, window, expanding, checked_memory(memory), options=options, **terms
        )
    if any(value is not None for value in trading.values()):
        raise ValueError(
            'hold and cost need a rule, as does drift, such as rule="minimum_variance".'
        )
    evaluating = _Evaluation(arguments, sdf, subset, memory, options)
    request, call = evaluating.request, evaluating.request.call
    window = request.check_window(window, 1)
    job = evaluating.job(window, 1, expanding)
    request.label_windows(np.arange(window, request.periods))
    with request.data(job.window - window, evaluating.swept) as data:

        def compute(job: Job, numbers: Any) -> Any:
            job, ready = request.ready(job, data, request.periods - window)
            return drive(
                evaluation.next_periods,
                job,
                evaluating.static,
                ready,
                numbers,
                on_host=call.on_host,
                horizon=1,
                memory=checked_memory(memory),
            )

        outcome = evaluating.run(job, compute)
        sharpe, rms_alpha, unexplained, alpha = evaluation.criteria(
            outcome.returns, outcome.errors, data.returns[job.window :]
        )
        predicted: Any = ()
        if outcome.predictions is not None:
            forecasts = outcome.errors, outcome.predictions, data.returns[job.window :]
            predicted = outcome.predictions, *evaluation.pooled_r_squared(*forecasts)
    if max(evaluating.subset or [0]) > outcome.positions.shape[-1]:
        raise ValueError(
            f"subset is {evaluating.subset}, but there are {outcome.positions.shape[-1]} factors."
        )
    review_windows(call, outcome.status)
    if call.on_host:
        warn_of_concerns(call, outcome.concerns)
    if (
        call.on_host
        and (blank := np.isnan(outcome.returns).reshape(len(outcome.returns), -1).any(axis=1)).any()
    ):
        names = name_some(blank, call.labels.get("W"))
        warn(f"The portfolio has no return in {counted(int(blank.sum()), 'periods')}: {names}.")
    dated = outcome.returns, outcome.weights, outcome.positions, outcome.errors, outcome.status
    return request.labelled(Backtest(sharpe, rms_alpha, unexplained, alpha, *dated, *predicted))


@overload
def cross_validate(
    estimator: Callable[..., Any],
    returns: Data[Table],
    folds: int = ...,
    *,
    sdf: Method = ...,
    subset: Iterable[int] | None = ...,
    by_period: Mapping[str, Any] | None = ...,
    grid: None = ...,
    memory: float = ...,
    **options: Any,
) -> CrossValidation[Table]: ...
@overload
def cross_validate(
    estimator: Callable[..., Any],
    returns: Data[Table],
    folds: int = ...,
    *,
    sdf: Method = ...,
    subset: Iterable[int] | None = ...,
    by_period: Mapping[str, Any] | None = ...,
    grid: Mapping[str, Any],
    memory: float = ...,
    **options: Any,
) -> CrossValidation[Batch[Table]]: ...
def cross_validate(
    estimator: Callable[..., Any],
    returns: Any,
    folds: int = 3,
    *,
    sdf: Method = "tangency",
    subset: Iterable[int] | None = None,
    by_period: Mapping[str, Any] | None = None,
    grid: Mapping[str, Any] | None = None,
    memory: float = MEMORY_BUDGET,
    **options: Any,
) -> CrossValidation:
    """Lettau and Pelger's Figure 5: fit on each fold, evaluate on all other periods, and average.

    The folds are consecutive and of equal length.

    Args:
        estimator: Any function that gives a `FactorModel`, such as `rp_pca`.
        returns: Periods by assets, NaN for gaps.
        folds: The number of consecutive blocks of periods, at least 2.
        sdf: The portfolio of factors: "tangency", "kns" or "smv" (see `discount_factor`).
        subset: Use only these factors, counted from 1.
        by_period: Arguments to cut by period along with the returns, such as `{"factors":
            factors}`.
        grid: Numbers to sweep, such as `{"gamma": [0, 10]}`. Each adds an axis to the result.
        memory: The bytes that fits in progress may take, beside the result.
        **options: For the estimator, such as `k=3`. `select`, `l1`, `l2`, `sharpe_prior`,
            `periods_per_year` and `shrinkage` go to `discount_factor`.

    Returns:
        A `CrossValidation` with `sharpe`, `rms_alpha` and `unexplained`.

    Source:
        Lettau and Pelger (2020).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(120, 15))
        >>> jf.cross_validate(jf.pca, returns, k=2).status.shape
        (3,)
    """
    evaluating = _Evaluation((estimator, returns, by_period, grid), sdf, subset, memory, options)
    request = evaluating.request
    length = request.periods // whole_number("folds", folds, 2)
    if length < 2:
        raise ValueError(f"{request.periods} periods are too few for {folds} folds.")
    job = evaluating.job(length, length, False)
    request.label_windows(length * np.arange(1, folds + 1) - 1)
    with request.data(0, evaluating.swept) as data:

        def compute(job: Job, numbers: Any) -> Any:
            job, ready = request.ready(job, data, folds)

            def within(memory: float) -> Any:
                return evaluation.other_folds(job, (sdf, memory), folds, ready, numbers)

            return halving_memory(within, evaluating.static[1])

        each, concerns = evaluating.run(job, compute)
        means = [x.mean(axis=0) for x in (each.sharpe, each.rms_alpha, each.unexplained)]
    if request.call.on_host:
        review_windows(request.call, np.asarray(each.status), "folds")
        warn_of_concerns(request.call, np.asarray(concerns), "folds")
    return request.labelled(CrossValidation(means[0], means[1], means[2], each.status))
