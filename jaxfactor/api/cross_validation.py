"""Evaluating a model on the periods outside each fold."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any, overload

from jaxfactor.api.kinds import Data, Table
from jaxfactor.api.result import Result
from jaxfactor.kernels.model.fields import Batch, Kind
from jaxfactor.kernels.pricing.discount import Method
from jaxfactor.kernels.runtime.plan import MEMORY_BUDGET
from jaxfactor.kernels.windows import evaluation
from jaxfactor.wrappers.windows.analyses import (
    PriceOtherFolds,
)
from jaxfactor.wrappers.windows.declared import own_options
from jaxfactor.wrappers.windows.request import Inputs, make_request
from jaxfactor.wrappers.windows.run import run_windows
from jaxfactor.wrappers.windows.schedule import consecutive_folds


class CrossValidation(Result, evaluation.CrossValidation[Kind]):
    """The criteria of `Backtest`, averaged over the folds, and the `status` of each fold's fit.

    Attributes:
        sharpe: The portfolio's Sharpe ratio outside the fold, per period.
        rms_alpha: The root mean square of the pricing errors there.
        unexplained: The share of the assets' variance that is left in the residuals there.
        status: The `Status` code of each fold's fit.
    """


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
        **options: The estimator's options, such as `k=3`. `select`, `l1`, `l2`, `sharpe_prior`,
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
    analysis = PriceOtherFolds(sdf, subset)
    analysis.task_names -= own_options(estimator)
    request = make_request(
        Inputs(estimator, returns, by_period, grid, options), analysis.task_names
    )
    return run_windows(request, consecutive_folds(request.periods, folds), analysis, memory)
