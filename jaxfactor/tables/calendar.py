"""A panel's periods: their frequency, holes and closed days, and when each asset trades."""

from typing import Any

import numpy as np
import pandas as pd

from jaxfactor.kernels.model import lifetimes
from jaxfactor.tables.dates import as_dates

DAY = pd.Timedelta(days=1)
_YEAR, MONTH = 365.25, 30.44  # Days.
_LONGEST_CLOSURE = 10  # Days, as at the Chinese New Year.
_SHORTEST_HOLE = 13  # Days.
SHORTEST_MONTH = 26  # Days between the last trading days of January and February.
PERCENT_VOLATILITY = 2.0  # In a year. A typical asset with more is probably in percent.
# The returns in a year, by the least and most days that usually lie between two dates.
_PER_YEAR = {(6, 8): 52, (26, 35): 12, (85, 97): 4, (175, 190): 2, (355, 375): 1}


def gaps_of(dates: pd.DatetimeIndex) -> np.ndarray:
    """The days from each date to the next."""
    return np.asarray(np.diff(dates.sort_values().tz_localize(None)) / DAY, float)


def usual_gap(dates: pd.DatetimeIndex) -> float:
    """The median of `gaps_of`, or NaN for a single date."""
    return float(np.median(gaps_of(dates))) if len(dates) > 1 else np.nan


def is_at_most_monthly(dates: pd.DatetimeIndex) -> bool:
    """Whether dates can be matched by their months. A few steps may be short, as a last one is."""
    gaps = gaps_of(dates)
    is_sparse = 2 * np.sum(gaps < SHORTEST_MONTH) < max(len(gaps), 1)
    return bool(is_sparse) and dates.tz_localize(None).to_period("M").is_unique


class Calendar:
    """The periods of a panel, oldest first.

    Args:
        labels: The labels of the panel's rows, which need not be dates.
        returns: The panel's values, in which an empty row is a closed day.

    Attributes:
        dates: None if the labels are no dates.
        step: The usual days from one row to the next, or NaN.
        longest_closure: The most periods that a holiday can take.
    """

    def __init__(self, labels: pd.Index | None, returns: Any = None) -> None:
        self.dates = None if labels is None else as_dates(labels)
        self.step = np.nan if self.dates is None else usual_gap(self.dates)
        self.longest_closure = int(_LONGEST_CLOSURE / self.step) if self.step > 0 else 0
        self._returns = returns

    def is_period(self) -> np.ndarray:
        """Which rows are periods. Among days an empty row is none, but an empty month is one."""
        assert self.dates is not None
        if self._returns is None or not self.step < 2 or np.isnan(self._returns).all():
            return np.ones(len(self.dates), bool)
        return ~np.isnan(self._returns).all(axis=1)

    def per_year(self) -> int | None:
        """The returns in a year: the convention for a usual frequency, or else their count."""
        if self.dates is None:
            return None
        dates = self.dates
        if self._returns is not None:
            dates = dates[~np.isnan(self._returns).all(axis=1)]
        if not len(gaps := gaps_of(dates)):
            return None
        for (least, most), count in _PER_YEAR.items():
            if np.mean((gaps >= least) & (gaps <= most)) >= 0.75:
                return count
        usual = gaps[gaps < max(_SHORTEST_HOLE, 4 * np.median(gaps))]
        counted = _YEAR / usual.mean()
        if np.median(gaps) == 1:
            weekdays = (np.bincount(dates.day_of_week) > len(dates) / 20).sum()
            convention = 365 if weekdays == 7 else 252
            if weekdays != 6 and counted > 0.85 * convention:
                return convention
        return max(round(counted), 1) if usual.sum() >= 7 else None

    def earlier(self, date: pd.Timestamp, periods: int) -> pd.Timestamp:
        """The date that lies some usual steps before another."""
        if self.step < SHORTEST_MONTH:
            return date - periods * self.step * DAY
        moved = date - pd.DateOffset(months=periods * round(self.step / MONTH))
        return moved + pd.offsets.MonthEnd(0) if date.is_month_end else moved

    def is_hole(self, gaps: np.ndarray) -> np.ndarray:
        """Whether so many days between two rows leave out some periods."""
        return (gaps >= _SHORTEST_HOLE) & (gaps > 1.5 * self.step)

    def without_holes(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Some sorted dates, with those of the periods that are absent between them."""
        gaps = gaps_of(dates)
        absent = [
            self.earlier(dates[i + 1], periods)
            for i in np.flatnonzero(self.is_hole(gaps)).tolist()
            for periods in range(1, min(round(gaps[i] / self.step), 1000))
        ]
        return dates.union(pd.DatetimeIndex(absent, tz=dates.tz)) if absent else dates

    def follows_hole(self, lag: int) -> np.ndarray:
        """For each row from `lag` on, whether periods are absent among the `lag` before it."""
        assert self.dates is not None
        holes = np.cumsum(np.append(False, self.is_hole(gaps_of(self.dates))))
        return holes[lag:] > holes[: max(len(holes) - lag, 0)]

    def is_trading(self) -> Any:
        """Whether each asset can be bought after each period, by what is known until then."""
        on_host = isinstance(self._returns, np.ndarray)
        return lifetimes.is_trading(self._returns, self.longest_closure * on_host)
