"""Checks that the models with lagged exposures or characteristics share."""

from typing import Any

import numpy as np
import pandas as pd

from jaxfactor.kernels.runtime.plan import ExecutionPath, path
from jaxfactor.tables.calendar import Calendar
from jaxfactor.tables.messages import counted, name_some, warn
from jaxfactor.wrappers.calls.call import Arguments, Call
from jaxfactor.wrappers.calls.labels import factor_names

_LARGE_HISTORY = 2**21  # Cells.
# The arguments that are lagged, and the dimensions that they have if they change by period.
_DATED_FROM = {"exposures": 3, "characteristics": 3, "characteristic": 2, "weights": 2}


def is_staged(call: Call, history: np.ndarray) -> bool:
    """Whether a call is large enough to compile in parts, and to leave its history on the host."""
    is_large = history.ndim == 3 and history.size >= _LARGE_HISTORY
    return call.on_host and is_large and path() is not ExecutionPath.ACCELERATOR


def blank_across_holes(call: Call, lag: int | None) -> Call:
    """Replace by NaN what a lag in rows would carry across periods that the dates leave out."""
    if not lag:
        return call
    calendar = Calendar(call.labels.get("T"))
    if calendar.dates is None or not (late := calendar.follows_hole(lag)).any():
        return call
    for name, dimensions in _DATED_FROM.items():
        array = call.arguments.get(name)
        if isinstance(array, np.ndarray) and array.ndim == dimensions:
            array = array.copy()
            array[np.flatnonzero(late)] = np.nan
            call = call.with_data(name, array, has_gaps=True)
    places = np.flatnonzero(late) + lag
    warn(
        f"Periods are absent before {counted(len(places), 'periods')}, which therefore have no "
        f"lagged values: {name_some(places, call.labels['T'])}."
    )
    return call


def name_added_factors(call: Call, options: Arguments) -> Call:
    """Label the factors that a model puts before the given ones: a market, or k latent ones."""
    if options.get("market") and "K" in call.labels:
        return call.with_labels({"K": pd.Index(["market", *call.labels["K"]])})
    if "k" not in options or "J" not in call.labels:
        return call
    latent, observed = factor_names(options["k"]), call.labels["J"]
    if clashes := set(latent) & set(observed):
        raise ValueError(
            f"factors has a column {min(clashes)}, which is the name of a latent factor. Rename it."
        )
    return call.with_labels({"K": pd.Index([*latent, *observed])})


def empty_periods(call: Call, model: Any) -> np.ndarray:
    """The periods that a model left out for lack of data, apart from those that the lag takes."""
    empty = ~model.periods_used & ~model.flagged_periods
    empty[: max(call.arguments["lag"] or 0, int(call.arguments["latest"] is not None))] = False
    return empty
