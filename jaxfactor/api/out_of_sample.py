"""`backtest` and `cross_validate`."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfactor.api.window_request import Request
from jaxfactor.api.wrapping import as_public
from jaxfactor.estimators import apc, pca
from jaxfactor.frames.labels import with_labels
from jaxfactor.frames.messages import counted, name_some, warn
from jaxfactor.model.axes import map_arrays
from jaxfactor.model.options import check_choice, checked_option, whole_number
from jaxfactor.pricing.discount import Method
from jaxfactor.runtime.batching import MEMORY_BUDGET
from jaxfactor.runtime.compiling import Compiled
from jaxfactor.windows.drive import drive, review_windows
from jaxfactor.windows.evaluation import (
    Backtest,
    CrossValidation,
    Outcome,
    evaluate,
    pricing_errors,
    sharpe_ratio,
)
from jaxfactor.windows.job import Data, Job
from jaxfactor.windows.segments import fit_windows

_PORTFOLIO_OPTIONS = {"select", "l1", "l2", "sharpe_prior", "periods_per_year", "shrinkage"}
_NESTED = (pca.pca, pca.rp_pca, apc.apc)  # Without gaps, a smaller k gives their first factors.


@partial(Compiled, static_argnums=(0, 1, 2))
def _next_periods(job: Job, static: tuple[str, float], count: int, data: Data, numbers: Any) -> Any:
    def use(model: Any, i: Array) -> Outcome:
        later = data.rows(i + job.window, 1)
        outcome = evaluate(
            model, later.returns, later.by_period.get("factors"), static[0], *numbers
        )
        return outcome._replace(returns=outcome.returns[..., 0], errors=outcome.errors[..., 0, :])

    return fit_windows(job, data, count, use, static[1])


@partial(Compiled, static_argnums=(0, 1, 2))
def _other_folds(job: Job, static: tuple[str, float], count: int, data: Data, numbers: Any) -> Any:
    def use(model: Any, i: Array) -> CrossValidation:
        inside = (jnp.arange(len(data.returns)) // job.window == i)[:, None]
        later = jnp.where(inside, jnp.nan, data.returns)
        outcome = evaluate(model, later, data.by_period.get("factors"), static[0], *numbers)
        returns = jnp.moveaxis(outcome.returns, -1, 0)
        returns = jnp.where(inside.reshape((-1,) + (1,) * (returns.ndim - 1)), jnp.nan, returns)
        rms_alpha, unexplained, _ = pricing_errors(jnp.moveaxis(outcome.errors, -2, 0), later)
        return CrossValidation(sharpe_ratio(returns), rms_alpha, unexplained, outcome.status)

    return fit_windows(job, data, count, use, static[1])


@Compiled
def _criteria(returns: Array, errors: Array, later: Array) -> tuple[Array, ...]:
    return sharpe_ratio(returns), *pricing_errors(errors, later)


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
        self.static = sdf, checked_option("memory", memory, static=True)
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

        if "k" in grid and not (job.estimator in _NESTED and dict(job.static)["balanced"]):
            counts = grid.pop("k")
            parts = [compute(with_k(k), (request.outside, grid)) for k in counts]
            module = np if request.call.on_host else jnp
            if isinstance(parts[0], Outcome):
                margins = [
                    [(0, 0)] * (parts[0].positions.ndim - 1) + [(0, max(counts) - k)]
                    for k in counts
                ]
                parts = [
                    own._replace(positions=module.pad(own.positions, margin))
                    for own, margin in zip(parts, margins, strict=True)
                ]
            results = jax.tree.map(lambda *leaves: module.stack(leaves, axis=1), *parts)
            return request.in_users_order(results, ["k", *sorted(self.swept), *sorted(grid)], 1)
        results = compute(with_k(max(grid["k"])) if "k" in grid else job, (request.outside, grid))
        return request.in_users_order(results, [*sorted(self.swept), *sorted(grid)], 1)

    def labelled(self, result: Any) -> Any:
        call, swept = self.request.call, [f"grid {name}" for name in self.request.grid]

        def label(array: Any, axes: tuple[str, ...]) -> Any:
            named = tuple(own for axis in axes for own in (swept if axis == "*G" else [axis]))
            return with_labels(
                array if isinstance(array, np.ndarray) else np.array(array), named, call.labels
            )

        return as_public(map_arrays(label, result, None) if call.on_host else result)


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
    **options: Any,
) -> Backtest:
    """Lettau and Pelger's (2020) out-of-sample evaluation.

    Each window gives a portfolio of its factors, which is held for the next period, and betas, on
    which the next period's returns are regressed. Factors stay in the estimator's own order. For
    observed factors, pass `time_series_model` and `by_period={"factors": factors}`.

    Args:
        estimator: Any function that gives a `FactorModel`, as in `rolling`.
        returns: Excess returns, periods by assets, NaN for gaps.
        window: The periods in a window.
        sdf: The portfolio, as `discount_factor`'s method.
        subset: Use only these factors, counted from 1.
        expanding: As in `rolling`.
        by_period: As in `rolling`.
        grid: Numbers to sweep, such as `{"gamma": range(-1, 51), "k": range(1, 11)}`.
        memory: As in `rolling`.
        **options: `select`, `l1`, `l2`, `sharpe_prior`, `periods_per_year` and `shrinkage` are
            those of `discount_factor`. The others are as in `rolling`.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(0.5, 1, size=(80, 10))
        >>> jf.backtest(jf.rp_pca, returns, 60, k=2, grid={"gamma": [0, 5, 10]}).returns.shape
        (20, 3)
    """
    plan = _Evaluation((estimator, returns, by_period, grid), sdf, subset, memory, options)
    request, call = plan.request, plan.request.call
    window = request.check_window(window, 1)
    job = plan.job(window, 1, expanding)
    request.label_windows(np.arange(window, request.periods))
    with request.data(job.window - window, plan.swept) as data:

        def compute(job: Job, numbers: Any) -> Any:
            job = request.as_traced_now(job, data)
            return drive(
                call, _next_periods, job, plan.static, data, numbers, horizon=1, memory=memory
            )

        own = plan.run(job, compute)
        sharpe, rms_alpha, unexplained, alpha = _criteria(
            own.returns, own.errors, data.returns[job.window :]
        )
    if max(plan.subset or [0]) > own.positions.shape[-1]:
        raise ValueError(
            f"subset is {plan.subset}, but there are {own.positions.shape[-1]} factors."
        )
    review_windows(call, own.status)
    if (
        call.on_host
        and (blank := np.isnan(own.returns).reshape(len(own.returns), -1).any(axis=1)).any()
    ):
        names = name_some(blank, call.labels.get("W"))
        warn(f"The portfolio has no return in {counted(int(blank.sum()), 'periods')}: {names}.")
    dated = own.returns, own.weights, own.positions, own.errors, own.status
    return plan.labelled(Backtest(sharpe, rms_alpha, unexplained, alpha, *dated))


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

    The folds are consecutive and of equal length. The other arguments are those of `backtest`.
    """
    plan = _Evaluation((estimator, returns, by_period, grid), sdf, subset, memory, options)
    request = plan.request
    length = request.periods // whole_number("folds", folds, 2)
    if length < 2:
        raise ValueError(f"{request.periods} periods are too few for {folds} folds.")
    job = plan.job(length, length, False)
    request.label_windows(length * np.arange(1, folds + 1) - 1)
    with request.data(0, plan.swept) as data:

        def compute(job: Job, numbers: Any) -> Any:
            return _other_folds(request.as_traced_now(job, data), plan.static, folds, data, numbers)

        each = plan.run(job, compute)
        means = [own.mean(axis=0) for own in (each.sharpe, each.rms_alpha, each.unexplained)]
    if request.call.on_host:
        review_windows(request.call, np.asarray(each.status), "folds")
    return plan.labelled(CrossValidation(means[0], means[1], means[2], each.status))
