"""Checks of a backtest that holds portfolios."""

from typing import Any

import numpy as np

from jaxfactor.kernels.model.concerns import Concern
from jaxfactor.tables.calendar import PERCENT_VOLATILITY, Calendar
from jaxfactor.tables.messages import name_some, spell, warn
from jaxfactor.wrappers.calls.call import Call
from jaxfactor.wrappers.checks.naming import at_any_grid_point, warn_of


def require_simple_returns(call: Call, is_chosen: bool) -> None:
    """Refuse percent and log returns, since holdings grow by one plus the return.

    Returns that only look like percent get a warning, if the user has chosen to let them drift.
    """
    returns, labels = call.arguments["returns"], call.labels
    if not isinstance(returns, np.ndarray):
        return
    need = "drift" if is_chosen else "With a cost, holdings drift. That"
    cure = (
        "Divide percent by 100 (--returns-scale 0.01), and convert log returns with numpy.expm1. "
        "Or pass drift=False (--no-drift), which keeps the weights constant at no cost."
    )
    if (impossible := np.argwhere(returns < -1)).size:
        row, column = impossible[0].tolist()
        date = spell(labels["T"][row]) if labels else f"row {row}"
        asset = name_some(np.array([column]), labels.get("N"))
        raise ValueError(
            f"{need} needs simple returns as decimals, but {asset} "
            f"has {returns[row, column]:.4g} at {date}. {cure}"
        )
    periods = Calendar(labels.get("T"), returns).per_year() or 12
    sizes = np.abs(returns[~np.isnan(returns)])
    # The median size of a normal return is two thirds of its deviation.
    if sizes.size and 1.5 * np.median(sizes) * periods**0.5 > PERCENT_VOLATILITY:
        message = f"{need} needs simple returns as decimals, and these look like percent. {cure}"
        if not is_chosen:
            raise ValueError(f"{message} If they are decimals, pass drift=True.")
        warn(message)


def _by_window(flags: np.ndarray) -> np.ndarray:
    return flags.reshape(len(flags), -1, flags.shape[-1]).any(axis=1)


def review_accounts(
    call: Call, result: Any, concerns: np.ndarray, is_trading: Any, hold: int, is_tangency: bool
) -> None:
    """Warn of net short portfolios, of ruin, and of assets that were held without a return."""
    if is_tangency:
        message = "The best portfolio is net short in {count}, so its weights sum to -1: {names}."
        warn_of(call, "W", at_any_grid_point(result.weights.sum(axis=-1) < 0), message, "windows")
    if result.drift:
        message = "The portfolio loses all its value in {count}, until the next choice: {names}."
        warn_of(call, "H", at_any_grid_point(result.gross_returns <= -1), message, "periods")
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
