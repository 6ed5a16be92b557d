"""Which dated rows each period may see: only those that were known before it began."""

import numpy as np
import pandas as pd

from jaxfactor.tables import matching
from jaxfactor.tables.calendar import (
    DAY,
    MONTH,
    SHORTEST_MONTH,
    Calendar,
    gaps_of,
    is_at_most_monthly,
    usual_gap,
)
from jaxfactor.tables.dates import as_dates
from jaxfactor.tables.messages import name_some, warn

_SHARED = 0.6  # Two tables have one calendar if each has more than this share of the other's dates.
_FIRST_DAYS = 4  # A month's first trading day is among these, and its last as near its end.


def _share_a_calendar(given: pd.DatetimeIndex, target: pd.DatetimeIndex) -> bool:
    first, last = max(given.min(), target.min()), min(given.max(), target.max())
    given, target = (x[(x >= first) & (x <= last)] for x in (given, target))
    return int(given.isin(target).sum()) > _SHARED * max(len(given), len(target))


def _month_ends(dates: pd.DatetimeIndex, later: int = 0) -> pd.DatetimeIndex:
    return (dates.to_period("M") + later).to_timestamp(how="end").normalize()


def _span_ends(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The start of a day, a week or a month may name all of it, so it becomes the end."""
    span = usual_gap(dates)
    if span >= SHORTEST_MONTH:
        ends, is_start = _month_ends(dates, round(span / MONTH) - 1), dates.day <= _FIRST_DAYS
    elif 6 <= span <= 8:
        ends, is_start = dates + 6 * DAY, dates.day_of_week == 0
    else:
        ends, is_start = dates + DAY, (dates == dates.normalize()) & (span == 1)
    return dates.where(~is_start, ends)


def _when_known(
    name: str, given: pd.DatetimeIndex, target: pd.DatetimeIndex
) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """Both sets of dates on one clock, and as the ends of the spans that they name."""
    given, target = matching.on_one_clock(given, target)
    by_month = is_at_most_monthly(given) and is_at_most_monthly(target)
    if usual_gap(given) > 1.5 * usual_gap(target):
        given = _span_ends(given)
    # A return that is dated in mid-month may have begun on the date of the one before.
    is_mid_month = (target.day > _FIRST_DAYS) & (target.days_in_month - target.day > _FIRST_DAYS)
    if not by_month or (is_mid_month.mean() > 0.5 and np.median(given.day) > np.median(target.day)):
        return given, target
    matching.warn_of_shifted_months(name, given, target)
    return _month_ends(given), _month_ends(target)


def _period_ends(
    calendar: Calendar, periods: pd.DatetimeIndex, known: pd.DatetimeIndex | None, lag: int
) -> pd.DatetimeIndex:
    """The ends of the sample's periods, its holes, `lag + 1` periods before it and one after it.

    Dates that are `known` to be on the same calendar say where the absent ones lie.
    """
    if known is not None:
        is_absent = np.concatenate([[True], calendar.is_hole(gaps_of(periods)), [True]])
        periods = periods.union(known[is_absent[periods.searchsorted(known)]])
    before = [calendar.earlier(periods[0], i) for i in range(1, lag + 2)]
    beyond = pd.DatetimeIndex([*before, calendar.earlier(periods[-1], -1)])
    return calendar.without_holes(periods).union(beyond)


def _usual_life(days: np.ndarray, columns: np.ndarray) -> float:
    """The usual days from one row of an asset to its next."""
    order = np.lexsort((days, columns))
    gaps = np.diff(days[order])[np.diff(columns[order]) == 0]
    return float(np.median(gaps)) if len(gaps) else 0


def _last_rows(slots: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """The last of the rows that fall in each slot and column, or -1."""
    rows, inside = np.full(shape, -1), np.flatnonzero((slots >= 0) & (slots < shape[0]))
    np.maximum.at(rows, (slots[inside], columns[inside]), inside)
    return rows


def _by_label(
    name: str,
    dates: pd.Index,
    codes: np.ndarray,
    columns: np.ndarray,
    returns: pd.DataFrame,
    lag: int,
) -> np.ndarray:
    """The row that each period uses, found by equal labels where there are no dates or no lag."""
    given, target = matching.comparable_dates(name, dates, "returns", returns.index)
    if not given.isin(target).any():
        matching.positions_in(name, given, "returns", target, "T")
    periods = given.union(target).sort_values()
    rows = _last_rows(
        periods.get_indexer(given)[codes], columns, (len(periods) + 1, returns.shape[1])
    )
    places = periods.get_indexer(target)
    return rows[np.maximum(np.append(places - lag, places.max() + 1 - max(lag, 1)), -1)]


def rows_known(
    name: str, labels: pd.Index, columns: np.ndarray, returns: pd.DataFrame, lag: int
) -> np.ndarray:
    """For each period and the one after the sample, each asset's row of a long table, or -1.

    It is the last one dated by the end of the period `lag` before, unless it is out of date.
    `labels` are the rows' dates, and `columns` their assets' places in the returns.
    """
    codes, dates = pd.factorize(labels)
    given, target = as_dates(pd.Index(dates)), as_dates(returns.index)
    if given is None or target is None or not lag or len(target) < 2 or target.hasnans:
        return _by_label(name, pd.Index(dates), codes, columns, returns, lag)
    given, target = _when_known(name, given, target)
    by_date = target.argsort()
    calendar = Calendar(
        target[by_date], np.where(returns.notna().any(axis=1), 0, np.nan)[by_date, None]
    )
    periods, is_shared = target[by_date][calendar.is_period()], _share_a_calendar(given, target)
    ends = _period_ends(calendar, periods, given.unique() if is_shared else None, lag)
    wanted = np.append(ends.searchsorted(target), ends.searchsorted(periods[-1]) + 1) - lag

    order = np.argsort(given.argsort().argsort()[codes], kind="stable")
    slots = ends.searchsorted(given)[codes[order]]
    rows = _last_rows(slots, columns[order], (len(ends), returns.shape[1]))
    if not is_shared:
        days, end_days = (np.asarray((x - ends[0]) / DAY) for x in (given[codes[order]], ends))
        if (life := _usual_life(days, columns[order])) >= 1.5 * calendar.step:
            rows = np.maximum.accumulate(rows)
            rows[end_days[:, None] - days[rows] > 1.1 * life] = -1
    rows = np.where(rows < 0, -1, order[rows])[np.minimum(wanted, len(ends) - 1)]
    if (rows[:-1] < 0).all() and not given.isin(target).any():
        raise ValueError(
            f"{name} and returns have no periods in common: the labels run from "
            f"{matching.span(given.sort_values())}, and from {matching.span(target[by_date])}."
        )
    if not is_shared:
        warn(
            f"{name} has other dates than the returns, so each period takes the last values dated "
            "by the date of the return before it. The start of a longer span counts as its end."
        )
    return rows


def rows_in_force(name: str, labels: pd.Index, target: pd.Index) -> np.ndarray:
    """For each of the target's dates, the last row that is dated by then, or -1."""
    given, wanted = as_dates(labels), as_dates(target)
    if given is None or wanted is None:
        keys, ends = matching.comparable_codes(labels, target)
        if not (keys.dtype.kind in "iuf" and ends.dtype.kind in "iuf"):
            return keys.get_indexer(ends)
    else:
        keys, ends = matching.on_one_clock(given, wanted)
    if keys.has_duplicates:
        raise ValueError(f"{name} has duplicate dates: {name_some(keys.duplicated(), labels)}.")
    order = keys.argsort()
    places = keys[order].searchsorted(ends, side="right") - 1
    return np.where(places < 0, -1, order[places])
