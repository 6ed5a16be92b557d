"""Signs that a panel is not what a kernel takes: prices, other units, or filled zeros."""

import numpy as np
import pandas as pd

from jaxfactor.kernels.model import lifetimes
from jaxfactor.kernels.model.screening import Gaps
from jaxfactor.tables.messages import warn
from jaxfactor.wrappers.calls.call import Call
from jaxfactor.wrappers.checks.naming import warn_of

_SAMPLED_ASSETS = 16
_UNIT_MISMATCH = 25  # Percent against decimal is 100, and a stock is a few times a factor.
_OTHER_SCALE = 10  # The same assets' volatility can move a few times in a crisis.


def _with_many_zeros(returns: np.ndarray) -> np.ndarray:
    zeros = returns == 0
    if np.count_nonzero(zeros) < lifetimes.LONG_RUN:
        return np.zeros(0, int)
    return np.flatnonzero(zeros.sum(axis=0) >= lifetimes.LONG_RUN)


def drop_filled_zeros(call: Call, name: str = "returns") -> Call:
    """Replace by NaN the zeros that were filled in before a listing or after a delisting."""
    if name not in call.gaps:
        return call
    returns = call.arguments[name]
    if not len(returns) or (not call.gaps[name] and returns[0].all() and returns[-1].all()):
        return call
    columns = _with_many_zeros(returns)
    if not len(columns) or not (filled := lifetimes.filled_zeros(returns[:, columns])).any():
        return call
    returns = returns.copy()
    returns[:, columns] = np.where(filled, np.nan, returns[:, columns])
    message = (
        "Took as missing a long run of zeros at the start or the end of {count}, which a price "
        "that is carried forward gives: {names}."
    )
    warn_of(call, "N", columns[filled.any(axis=0)], message)
    return call.with_data(name, returns, has_gaps=True)


def warn_of_zero_runs(call: Call, consequence: str, name: str = "returns") -> bool:
    """Warn of long runs of zeros, in which a window could start or end. Say if there are any."""
    columns = _with_many_zeros(call.arguments[name])
    returns = call.arguments[name][:, columns]
    has_run = (lifetimes.zero_runs(returns) >= lifetimes.LONG_RUN).any(axis=0)
    has_run &= (np.abs(returns) > 0).any(axis=0)
    if has_run.any():
        message = "A long run of zeros, as a stale price gives, is in {count}: {names}. "
        warn_of(call, "N", columns[has_run], message + consequence)
    return bool(has_run.any())


def warn_if_not_returns(returns: np.ndarray) -> None:
    """Warn of prices and gross returns: both are never negative, and wander or stay near one."""
    sample = returns[:, :: max(1, returns.shape[1] // _SAMPLED_ASSETS)]
    if (sample < 0).any():
        return
    series = [column[~np.isnan(column)] for column in sample.T]
    series = [column for column in series if len(column) >= 10 and np.ptp(column) > 0]
    if not series:
        return
    # The variance of changes is twice that of the levels for noise, and far less for a walk.
    if np.median([np.var(np.diff(column)) / np.var(column) for column in series]) < 0.8:
        warn(
            "returns look like prices: they are never negative, and each is near the one before. "
            "Convert them with prices.pct_change(), or pass --prices on the command line."
        )
    elif all(abs(column.mean() - 1) < 0.1 and column.std() < 0.25 for column in series):
        warn("returns look like gross returns: they are all near one. Subtract one from them.")


def _typical_deviation(panel: np.ndarray) -> float:
    sample = panel[:, :: max(1, panel.shape[1] // 32)]
    sample = sample[:, np.count_nonzero(~np.isnan(sample), axis=0) > 1]
    return float(np.median(np.nanstd(sample, axis=0))) if sample.size else 0.0


def _are_latent(factors: np.ndarray, names: pd.Index | None) -> bool:
    """Whether factors are named as ours are, or are exactly orthogonal, as no observed ones are."""
    if names is not None and list(names) == [f"F{j + 1}" for j in range(len(names))]:
        return True
    rows = factors[~np.isnan(factors).any(axis=1)]
    for series in (rows, rows - rows.mean(axis=0)) if min(rows.shape) > 1 else ():
        products = series.T @ series
        sizes = np.sqrt(np.diag(products))
        if (np.abs(np.triu(products, 1)) < 1e-5 * np.outer(sizes, sizes)).all():
            return True
    return False


def warn_of_units(call: Call) -> None:
    """Warn of percent on one side and decimals on the other, which scale every beta by 100."""
    returns, factors = call.arguments["returns"], call.arguments["factors"]
    assets, common = _typical_deviation(returns), _typical_deviation(factors)
    if assets > 0.5 and 0.002 < common < min(0.15, assets / _UNIT_MISMATCH):
        sides, scales = "returns look like percent and factors like decimals", (100.0, 0.01)
    elif 0.5 < common < 15 and 0 < assets < min(0.3, common / (_UNIT_MISMATCH / 2.5)):
        sides, scales = "returns look like decimals and factors like percent", (0.01, 100.0)
    else:
        return
    if not _are_latent(factors, call.labels.get("K")):  # Their scale is a convention.
        warn(
            f"The {sides}, which scales the betas by 100. If so, convert one of them "
            f"(--factors-scale {scales[0]:g}, or --returns-scale {scales[1]:g})."
        )


def warn_of_other_scale(history: np.ndarray, variances: np.ndarray) -> None:
    """Warn of a history whose assets vary far more or less than a model of them says."""
    known = np.flatnonzero((variances > 0) & (np.count_nonzero(~np.isnan(history), axis=0) > 1))
    sample = known[:: max(1, len(known) // 32)]
    ratio = _typical_deviation(history[:, sample] / np.sqrt(variances[sample]))
    if ratio > _OTHER_SCALE or 0 < ratio < 1 / _OTHER_SCALE:
        warn(
            f"history is {ratio:.3g} times as volatile as the returns that the model was fitted "
            "to. If one is in percent and the other in decimals, the tails are wrong: convert one."
        )


def inspect_returns(call: Call) -> Call:
    """The checks of pandas or NumPy returns that every fit to a whole sample makes."""
    if "returns" not in call.gaps:
        return call
    warn_if_not_returns(call.arguments["returns"])
    return drop_filled_zeros(call)


def with_balance(call: Call) -> Call:
    """Set `balanced` from the returns themselves, if they can be inspected and the kernel asks."""
    if "balanced" not in call.arguments or "returns" not in call.gaps:
        return call
    return call.with_arguments(balanced=Gaps.SEEN if call.gaps["returns"] else True)
