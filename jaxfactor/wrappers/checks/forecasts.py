"""Checks of GARCH, and of the date that is asked of a risk forecast."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxfactor.tables import matching
from jaxfactor.tables.dates import as_dates
from jaxfactor.wrappers.calls import padding
from jaxfactor.wrappers.calls.call import Arguments, Call
from jaxfactor.wrappers.calls.public import Checks
from jaxfactor.wrappers.checks.naming import warn_of
from jaxfactor.wrappers.checks.returns import drop_filled_zeros, warn_of_zero_runs

_EARLIEST_YEAR = 1600  # A whole number below it is a position, and no date.


def inspect_series(call: Call) -> Call:
    """Name the series whose zeros `ewma_variance` may take as missing."""
    if "series" in call.gaps:
        consequence = "While it lasts, or if it comes first, it is taken as missing."
        warn_of_zero_runs(call, consequence, "series")
    return call


def review_garch(call: Call, fit: Any) -> None:
    """Name the series that have no fit."""
    failed = np.isnan(fit.omega)
    warn_of(call, "N", failed, "Left out {count} with under 20 observations, or all zero: {names}.")
    warn_of(call, "N", ~fit.converged & ~failed, "GARCH did not converge for {count}: {names}.")


def _positions_of(period: Any, labels: pd.Index) -> np.ndarray:
    """Find a label, a date of any type, or the dates within a span such as "2020-01"."""
    dates, wanted = as_dates(labels), as_dates(pd.Index([period]))
    # As objects, since pandas 2 would take the text of a month for its first day.
    same = np.flatnonzero(labels.astype(object).isin([period]))
    if dates is None or wanted is None or len(same):
        return same
    if isinstance(period, str) and not period.isdecimal():
        return np.sort(pd.Series(np.arange(len(dates)), dates).sort_index()[period:period])
    keys, target = matching.comparable_dates("period", wanted, "the forecast", dates)
    return np.flatnonzero(target.isin(keys))


def convert_period(arguments: Arguments) -> Arguments:
    """Replace a date by its position, and refuse one that has no forecast."""
    variance, period = arguments["self"].residual_variance, arguments["period"]
    is_whole = isinstance(period, int | np.integer)
    is_position = is_whole and period < max(len(variance), _EARLIEST_YEAR)
    if isinstance(variance, pd.DataFrame) and not is_position:
        if len(found := _positions_of(period, variance.index)) != 1:
            span = matching.span(variance.index)
            raise ValueError(f"{period!r} matches {len(found)} dates of {span}, not one.")
        period, is_whole = int(found[0]), True
    if is_whole:
        if not -len(variance) <= period < len(variance):
            raise ValueError(f"period is {period}, but the forecast has {len(variance):,} periods.")
        on_host = isinstance(variance, pd.DataFrame | np.ndarray)
        if on_host and np.isnan(np.asarray(variance)[period]).all():
            raise ValueError("That period has too little data before it for a forecast.")
    return {**arguments, "period": period}


def follow_sorting(call: Call) -> Call:
    """Follow a position in the forecast as it was given to its place among the sorted dates."""
    if "T" not in call.sortings:
        return call
    places = np.argsort(call.sortings["T"].order)
    return call.with_arguments(period=int(places[call.arguments["period"]]))


EWMA = Checks(inspect=inspect_series, is_forecast=True)
GARCH = EWMA._replace(
    inspect=partial(drop_filled_zeros, name="series"),
    padding=padding.pad_start,
    review=review_garch,
)
ONE_DATE = Checks(convert=convert_period, inspect=follow_sorting, padding=padding.pad_assets)
