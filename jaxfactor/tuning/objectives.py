"""Ready objectives, and tuning that keeps a test period apart."""

from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
import pandas as pd

import jaxfactor as jf
from jaxfactor.kernels.model.options import check_choice
from jaxfactor.tables.dates import date_order
from jaxfactor.tables.in_memory import with_dates_as_labels
from jaxfactor.tables.messages import each_warning_once
from jaxfactor.tuning.optimise import Objective, Tuned, tune

Criterion = Literal["sharpe", "pricing_error", "variance"]
_TUNE_OPTIONS = ("optimizer", "bounds", "steps", "starts", "tol")


class TunedBacktest(NamedTuple):
    """The outcome of `tune_backtest`.

    Attributes:
        parameters: The tuned values.
        table: The criterion at the `start` and `tuned`, in the `tuning` and the `test` period.
        first_test_period: The first date, or position, whose return counts as a test.
        search: The result of `tune`.
    """

    parameters: dict[str, Any]
    table: pd.DataFrame
    first_test_period: Any
    search: Tuned

    def to_frame(self) -> pd.DataFrame:
        """A copy of `table`: the criterion before and after tuning, in each period."""
        return self.table.copy()

    def summary(self) -> str:
        """The search, and the criterion in the tuning and test periods, for printing."""
        test = f"The test starts at {self.first_test_period}."
        return f"{self.search.summary()}\n\n{test}\n{self.table.to_string()}"


def backtest_objective(
    estimator: Callable[..., Any],
    returns: Any,
    window: int,
    *,
    criterion: Criterion = "sharpe",
    **options: Any,
) -> Objective:
    """A function of a dict of options, for `tune` to minimise.

    Args:
        estimator: The function to fit in each window, such as `pca` or `rp_pca`.
        returns: Periods by assets, NaN for gaps.
        window: The number of periods in each fit.
        criterion: Minus the out-of-sample Sharpe ratio, the RMS pricing error, or the realised
            variance of the minimum-variance portfolio, as `backtest` holds it. For that,
            `shrinkage` is `covariance`'s.
        **options: The options that stay fixed, such as `k`.

    Returns:
        A differentiable function from a dict of options to the criterion. Lower is better.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(60, 20))
        >>> objective = jf.backtest_objective(jf.rp_pca, returns, 40, k=2)  # doctest: +SKIP
        >>> best = jf.tune(objective, {"gamma": 10.0})  # doctest: +SKIP
    """
    check_choice("criterion", criterion, ("sharpe", "pricing_error", "variance"))

    def objective(parameters: Mapping[str, Any]) -> Any:
        if criterion == "variance":
            held = jf.backtest(
                estimator, returns, window, rule="minimum_variance", **options, **parameters
            )
            return held.volatility**2
        result = jf.backtest(estimator, returns, window, **options, **parameters)
        return -result.sharpe if criterion == "sharpe" else result.rms_alpha

    return objective


def _oldest_first(returns: Any, by_period: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The returns in the order of their dates, and with them the arrays that go by position."""
    returns = with_dates_as_labels("returns", returns)
    order = date_order("returns", returns.index) if isinstance(returns, pd.DataFrame) else None
    if order is None:
        return returns, dict(by_period)
    others = {
        name: x if hasattr(x, "iloc") else np.asarray(x)[order] for name, x in by_period.items()
    }
    return returns.iloc[order], others


@each_warning_once()
def tune_backtest(
    estimator: Callable[..., Any],
    returns: Any,
    window: int,
    parameters: Mapping[str, Any],
    *,
    criterion: Criterion = "sharpe",
    test_share: float = 0.4,
    by_period: Mapping[str, Any] | None = None,
    **options: Any,
) -> TunedBacktest:
    """Tune options on the earlier part of a backtest, and report the later part apart.

    A tuned backtest is in sample, so only the test period says whether tuning helped.

    Args:
        estimator: The function to fit in each window, such as `pca` or `rp_pca`.
        returns: Periods by assets, NaN for gaps.
        window: The number of periods in each fit.
        parameters: The options to tune and their starts, such as `{"gamma": 10.0}`.
        criterion: "sharpe", "pricing_error" (RMS alpha) or "variance" (of the minimum-variance
            portfolio). The table shows a Sharpe ratio with its usual sign.
        test_share: The share of the out-of-sample periods that is kept for the test.
        by_period: The estimator's inputs that have a row for each period, by name. They are cut to
            each window along with the returns.
        **options: `optimizer`, `bounds`, `steps`, `starts` and `tol` go to `tune`. The others
            stay fixed, such as `k`.

    Returns:
        A `TunedBacktest`: the tuned `parameters`, the `table` of the criterion before and after,
        the `first_test_period`, and the `search`.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(60, 20))
        >>> tuned = jf.tune_backtest(jf.rp_pca, returns, 40, {"gamma": 10.0}, k=2)  # doctest: +SKIP
    """
    returns, by_period = _oldest_first(returns, by_period or {})
    cut = len(returns) - round(test_share * (len(returns) - window))
    if not window + 2 <= cut <= len(returns) - 2:
        raise ValueError(
            f"With {len(returns):,} periods and a window of {window:,}, a test_share of "
            f"{test_share} leaves under two periods for tuning or for the test."
        )
    if options.get("expanding"):
        raise ValueError("tune_backtest needs rolling windows. Use backtest_objective and tune.")
    for_tune = {name: options.pop(name) for name in _TUNE_OPTIONS if name in options}

    def objective_on(rows: slice) -> Objective:
        # Labelled inputs are aligned with the returns, and arrays must be cut like them.
        inputs = {name: x if hasattr(x, "iloc") else x[rows] for name, x in by_period.items()}
        part = getattr(returns, "iloc", returns)[rows]
        return backtest_objective(
            estimator, part, window, criterion=criterion, by_period=inputs, **options
        )

    objectives = {
        "tuning": objective_on(slice(cut)),
        "test": objective_on(slice(cut - window, None)),
    }
    search = tune(objectives["tuning"], dict(parameters), **for_tune)
    sign = -1 if criterion == "sharpe" else 1
    with jax.enable_x64():
        table = pd.DataFrame(
            {
                period: [
                    sign * float(compiled(jax.tree.map(np.float64, values)))
                    for values in (dict(parameters), search.parameters)
                ]
                for period, compiled in (
                    (name, jax.jit(objective)) for name, objective in objectives.items()
                )
            },
            pd.Index(["start", "tuned"], name=criterion),
        )
    return TunedBacktest(
        search.parameters, table, getattr(returns, "index", range(cut + 1))[cut], search
    )
