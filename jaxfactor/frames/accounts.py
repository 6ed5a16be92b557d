"""What is particular to a backtest of portfolios: checks before, and warnings after."""

from typing import Any

import numpy as np

from jaxfactor.frames.calendar import Calendar
from jaxfactor.frames.call import Call
from jaxfactor.frames.fits import warn_of
from jaxfactor.frames.windows import review_windows, warn_of_concerns
from jaxfactor.model.concerns import Concern
from jaxfactor.tables.messages import counted, name_some, spell, warn

_PERCENT_VOLATILITY = 2.0  # In a year. A typical asset with more is probably in percent.


def require_simple_returns(call: Call) -> None:
    """Holdings grow by one plus the return, which percent and log returns would get wrong."""
    returns, labels = call.arguments["returns"], call.labels
    if not isinstance(returns, np.ndarray):
        return
    cure = "Divide percent by 100 (--returns-scale 0.01), and convert log returns with numpy.expm1."
    if (impossible := np.argwhere(returns < -1)).size:
        row, column = impossible[0]
        date = spell(labels["T"][row]) if labels else f"row {row}"
        asset = name_some(np.array([column]), labels.get("N"))
        raise ValueError(
            f"drift needs simple returns as decimals, but {asset} "
            f"has {returns[row, column]:.4g} at {date}. {cure}"
        )
    periods = Calendar(labels.get("T"), returns).per_year() or 12
    sizes = np.abs(returns[~np.isnan(returns)])
    # The median size of a normal return is two thirds of its deviation.
    if sizes.size and 1.5 * np.median(sizes) * periods**0.5 > _PERCENT_VOLATILITY:
        warn(f"drift needs simple returns as decimals, and these look like percent. {cure}")


def _warn_at(call: Call, axis: str, holds: np.ndarray, noun: str, message: str) -> None:
    """Of the windows or periods in which something holds, at any point of the grid."""
    if (chosen := holds.reshape(len(holds), -1).any(axis=1)).any():
        names = name_some(chosen, call.labels.get(axis))
        warn(message.format(count=counted(int(chosen.sum()), noun), names=names))


def _by_window(flags: np.ndarray) -> np.ndarray:
    return flags.reshape(len(flags), -1, flags.shape[-1]).any(axis=1)


def review_accounts(
    call: Call, result: Any, concerns: np.ndarray, is_trading: Any, hold: int, is_tangency: bool
) -> None:
    """Warn of what single calls would, and of what was held or passed over without a return."""
    warn_of_concerns(call, concerns)
    review_windows(call, result.status)
    if is_tangency:
        message = "The best portfolio is net short in {count}, so its weights sum to -1: {names}."
        _warn_at(call, "W", result.weights.sum(axis=-1) < 0, "windows", message)
    if result.drift:
        message = "The portfolio loses all its value in {count}, until the next choice: {names}."
        _warn_at(call, "H", result.gross_returns <= -1, "periods", message)
    if is_trading is None:
        return
    periods = len(result.returns)
    is_missing = np.isnan(call.arguments["returns"][-periods:])
    is_gone = is_missing & ~is_trading[-periods:] & ~is_missing.all(axis=1, keepdims=True)
    is_held = _by_window(np.abs(result.weights) > 0).repeat(hold, axis=0)[:periods]
    message = (
        "Held {count} in periods without a return, which earned nothing: {names}. If they were "
        "delisted, give each its delisting return."
    )
    warn_of(call, "N", (is_held & is_gone).any(axis=0), message)
    moves = np.abs(call.arguments["returns"][-periods:]) > 0
    resumes = np.logical_or.accumulate(moves[::-1])[::-1][::hold]
    passed_over = _by_window((concerns & int(Concern.NOT_TRADING)) > 0) & resumes
    message = (
        "Gave no weight to {count} that seemed to have stopped trading, and later resumed: {names}."
    )
    warn_of(call, "N", passed_over.any(axis=0), message)
