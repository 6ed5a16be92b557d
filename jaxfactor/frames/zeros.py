"""Zeros that were filled in before a listing or after a delisting, which are no history."""

import numpy as np

from jaxfactor.frames.call import Call
from jaxfactor.model import lifetimes
from jaxfactor.tables.messages import counted, name_some, warn


def _with_many_zeros(returns: np.ndarray) -> np.ndarray:
    zeros = returns == 0
    if np.count_nonzero(zeros) < lifetimes.LONG_RUN:
        return np.zeros(0, int)
    return np.flatnonzero(zeros.sum(axis=0) >= lifetimes.LONG_RUN)


def _warn(call: Call, assets: np.ndarray, message: str) -> None:
    names = name_some(assets, call.labels.get("N"))
    warn(message.format(count=counted(len(assets), "assets"), names=names))


def drop_filled_zeros(call: Call) -> None:
    """Replace them by NaN in a call's host returns, and name the assets."""
    returns = call.arguments["returns"]
    if not len(returns) or (not call.gaps["returns"] and returns[0].all() and returns[-1].all()):
        return
    columns = _with_many_zeros(returns)
    if not len(columns) or not (filled := lifetimes.filled_zeros(returns[:, columns])).any():
        return
    returns = call.arguments["returns"] = call.given["returns"] = returns.copy()
    returns[:, columns], call.gaps["returns"] = np.where(filled, np.nan, returns[:, columns]), True
    message = (
        "Took as missing a long run of zeros at the start or the end of {count}, which a price "
        "that is carried forward gives: {names}."
    )
    _warn(call, columns[filled.any(axis=0)], message)


def warn_of_zero_runs(call: Call, consequence: str) -> bool:
    """Whether some part of a call's host returns could start or end in filled zeros."""
    columns = _with_many_zeros(call.arguments["returns"])
    returns = call.arguments["returns"][:, columns]
    has_run = (lifetimes.zero_runs(returns) >= lifetimes.LONG_RUN).any(axis=0)
    has_run &= (np.abs(returns) > 0).any(axis=0)
    if has_run.any():
        message = "A long run of zeros, as a stale price gives, is in {count}: {names}. "
        _warn(call, columns[has_run], message + consequence)
    return bool(has_run.any())
