"""Errors and warnings about the fits of many windows or folds."""

from typing import Any

import numpy as np

from jaxfactor.kernels.model.concerns import Concern
from jaxfactor.kernels.model.status import Status
from jaxfactor.tables.messages import counted, name_some, warn
from jaxfactor.wrappers.calls.call import Call
from jaxfactor.wrappers.checks.fits import STALE, WANDERED
from jaxfactor.wrappers.checks.naming import warn_of
from jaxfactor.wrappers.checks.weights import has_weight

_CONCERNS = {
    Concern.LEFT_OUT: "Some {fits} leave out {count} with too few periods (min_periods): {names}.",
    Concern.CONSTANT: (
        "Some {fits} give no weight to {count} whose return is constant there: {names}."
    ),
    Concern.HEYWOOD: (
        "Heywood case: in some {fits} the residual variance of {count} fell to its floor: {names}. "
        "Lower k, or look for duplicates and outliers there."
    ),
    Concern.HEYWOOD_PERIOD: (
        "Heywood case: in some {fits} the residual variance of a period fell to its floor. "
        "Lower k, or look for outliers."
    ),
    Concern.SHORT_HISTORY: (
        "Some {fits} hold {count} with so few periods that their risk may be far understated: "
        "{names}. Fit with a higher min_periods."
    ),
    Concern.WANDERED: f"In some {{fits}}, {WANDERED}",
    Concern.STALE: f"Some {{fits}} {STALE[0].lower()}{STALE[1:]}",
    Concern.NO_FORECAST: (
        "Some {fits} give no weight to {count} that lack a mean or an exposure: {names}."
    ),
    Concern.UNTRACKED: (
        "Some {fits} ignore the benchmark's weight on {count} that the model left out, or that "
        "stopped trading: {names}."
    ),
    Concern.NO_WEIGHT: "In some {fits} the rule's weight is NaN or infinite for {count}: {names}.",
}


def review_windows(call: Call, status: Any, what: str, conflict: str | None = None) -> None:
    """Raise if no fit has a result, and warn once of each kind of trouble.

    A `conflict` says why there is no portfolio, in place of that status's usual message.
    """
    codes = status.reshape(len(status), -1)
    found = [Status(code) for code in np.unique(codes)]
    messages = {code: (code is Status.NO_PORTFOLIO and conflict) or code.message for code in found}
    if not any(code.has_result or code.is_undefined_test for code in found):
        raise ValueError(f"None of the {what} has a result. {conflict or found[0].message}")
    for code in found:
        if code not in (Status.OK, Status.HEYWOOD):  # The concerns tell of Heywood cases.
            chosen = (codes == int(code)).any(axis=1)
            names = name_some(chosen, call.labels.get("W"))
            warn(f"{code.name} in {counted(int(chosen.sum()), what)} ({names}). {messages[code]}")


def warn_of_concerns(call: Call, concerns: np.ndarray, what: str) -> None:
    """Give once each warning that single fits would give. The last axis is the assets."""
    flags = np.bitwise_or.reduce(concerns.reshape(-1, concerns.shape[-1]))
    for concern, message in _CONCERNS.items():
        chosen = ((flags & int(concern)) > 0) & has_weight(call, "asset_weights")
        warn_of(call, "N", chosen, message.replace("{fits}", what))


def warn_of_dropped_periods(call: Call, used: Any, positions: np.ndarray) -> None:
    """Name the periods that some window left out."""
    dropped = ~used.reshape(len(used), -1, used.shape[-1]).any(axis=1) & (positions >= 0)
    if dropped.any():
        dates = np.unique(positions[dropped])
        names = name_some(dates, call.labels.get("T"))
        warn(f"Left {counted(len(dates), 'periods')} out of some windows, as NaN: {names}.")
