"""The two passes over a large host history of exposures, by BLAS on every core.

XLA would first copy the history, and has no symmetric product. Each function here equals a plain
one beside its caller, which traced calls and accelerators take.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxfactor.runtime.threads import cores, in_order

_PERIODS = 16  # To a task.


def _each_period(work: Callable[[int], None], periods: int) -> None:
    def task(first: int) -> None:
        for period in range(first, min(first + _PERIODS, periods)):
            work(period)

    list(in_order(task, range(0, periods, _PERIODS), cores()))


def period_sums(returns: Any, history: Any, weights: Any = None) -> tuple[np.ndarray, np.ndarray]:
    """Each period's cross-products of the exposures and then the returns, and its count of assets.

    They are over the assets that have a weight or, with no weights, that have no NaN.
    """
    returns, history = np.asarray(returns), np.asarray(history)
    roots = None if weights is None else np.sqrt(np.asarray(weights))
    periods, _, width = history.shape
    sums, counts = (
        np.empty((periods, width + 1, width + 1), returns.dtype),
        np.empty(periods, np.int32),
    )

    def add_up(t: int) -> None:
        values, design = returns[t], history[t]
        if roots is not None:
            values, design = values * roots[t], design * roots[t][:, None]
        seen = ~np.isnan(values) if roots is None else roots[t] > 0
        for is_checked in (False, True):  # Most periods have no NaN beside a return.
            if is_checked:
                seen &= ~np.isnan(design).any(axis=1)
            rows, kept = (x if seen.all() else x.compress(seen, axis=0) for x in (design, values))
            sums[t, :-1, :-1] = rows.T @ rows
            if not np.isnan(sums[t, :-1, :-1]).any():
                break
        sums[t, -1, :-1] = sums[t, :-1, -1] = kept @ rows
        sums[t, -1, -1], counts[t] = kept @ kept, len(kept)

    _each_period(add_up, periods)
    return sums, counts


def plain_inverses(normal: np.ndarray) -> np.ndarray | None:
    """Those of some Gram matrices by LAPACK, or None if any is nearly singular."""
    scale = np.sqrt(np.diagonal(normal, axis1=1, axis2=2))
    if not (np.isfinite(scale) & (scale > 0)).all():
        return None
    scales = scale[:, :, None] * scale[:, None, :]
    try:
        inverses = np.linalg.inv(normal / scales)
    except np.linalg.LinAlgError:
        return None
    is_safe = np.abs(inverses).max(initial=0) < np.finfo(normal.dtype).eps ** -0.5
    return inverses / scales if is_safe else None


def fitted_values(history: Any, slopes: Any) -> np.ndarray:
    """Each period's exposures times its slopes, or zero for an asset that lacks one."""
    history, slopes = np.asarray(history), np.asarray(slopes)
    fitted = np.empty(history.shape[:2], history.dtype)
    _each_period(lambda t: np.matmul(history[t], slopes[t], out=fitted[t]), len(history))
    fitted[np.isnan(fitted)] = 0
    return fitted


def loadings_and_residuals(returns: Any, history: Any, factors: Any, weights: Any) -> Any:
    """The history times some weights, and the returns less those loadings times the factors."""
    returns, history, factors, weights = map(np.asarray, (returns, history, factors, weights))
    loadings = np.empty((*returns.shape, weights.shape[1]), returns.dtype)
    residuals = np.empty(returns.shape, returns.dtype)

    def fill(t: int) -> None:
        residuals[t] = returns[t] - np.matmul(history[t], weights, out=loadings[t]) @ factors[t]

    _each_period(fill, len(returns))
    return loadings, residuals
