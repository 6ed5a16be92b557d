"""The one place that recognises dates, whatever their type, and puts them in order."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from jaxfactor.tables.date_text import are_quarters, looks_like_date, parse_dates
from jaxfactor.tables.messages import warn

_NAMED_LIKE_DATES = re.compile(
    r".*date.*|month|period|week|day|year|yyyy(q|mm|mmdd)|.*caldt|eom"
    r"|(.*[_ ])?time(stamp)?|unix|epoch"
)
# The least and the most of each form of whole number, and the end of the span that it names.
_WHOLE_FORMS = (
    (1600, 2199, "%Y", pd.offsets.YearEnd(0)),
    (160001, 219912, "%Y%m", pd.offsets.MonthEnd(0)),
    (16000101, 21991231, "%Y%m%d", pd.offsets.Day(0)),
)
# MATLAB's numbers of 1900-01-01, 1970-01-01 and 2100-01-01.
_FIRST_DATENUM, _UNIX_DATENUM, _LAST_DATENUM = 693_962, 719_529, 767_011
_FEWEST_UNNAMED = 6  # Distinct numbers, with which chance is ruled out.
_OFFSET = re.compile(r".*\d:\d\d(:\d\d(\.\d+)?)? ?(Z|[-+]\d\d:?\d\d)")


def is_named_like_dates(name: Any) -> bool:
    """Whether a column's name says that it holds dates."""
    return _NAMED_LIKE_DATES.fullmatch(str(name).lower().strip("<> ")) is not None


def _from_numbers(numbers: np.ndarray) -> pd.DatetimeIndex | None:
    if are_quarters(numbers):
        numbers = 100 * (numbers // 10) + 3 * (numbers % 10)
    for least, most, form, end in _WHOLE_FORMS:
        if least <= numbers.min() and numbers.max() <= most and not (numbers % 1).any():
            dates = pd.to_datetime(numbers.astype(int).astype(str), format=form, errors="coerce")
            return None if dates.hasnans else dates + end
    return None


def _spell_dates(numbers: np.ndarray) -> bool:
    """Whether all of some whole numbers start as YYMMDD or YYYYMMDD does."""
    digits = pd.Index(numbers.astype(np.int64).astype(str))
    length, form = (6, "%y%m%d") if numbers.max() < 1e6 else (8, "%Y%m%d")
    dates = pd.to_datetime(digits.str[:length], format=form, errors="coerce")
    return not dates.hasnans and bool((dates.year < 2100).all()) and dates.nunique() > 1


def count_unit(numbers: np.ndarray, is_named: bool) -> tuple[float, float] | None:
    """The seconds in a unit and the count at 1970, if these are MATLAB's days or Unix times.

    Unless they are named like dates, they must be evenly spaced, as sizes and prices are not.
    """
    if not len(numbers) or not np.isfinite(largest := np.abs(numbers).max()):
        return None
    units = [(unit, 0.0) for unit in (1, 1e-3, 1e-6, 1e-9) if 1e8 <= largest * unit < 4e9]
    if numbers.min() >= _FIRST_DATENUM and largest < _LAST_DATENUM:
        units = [(86_400, _UNIX_DATENUM)]
    if not units or _spell_dates(numbers):
        return None
    seconds = (np.unique(numbers) - units[0][1]) * units[0][0]
    if seconds[-1] > (pd.Timestamp.now() + pd.DateOffset(years=2)).timestamp():
        return None
    if is_named:
        return units[0]
    if len(seconds) < _FEWEST_UNNAMED or (usual := np.median(gaps := np.diff(seconds))) < 1:
        return None
    return units[0] if np.mean(np.abs(gaps / usual - 1) < 0.15) >= 0.5 else None


def _from_counts(numbers: np.ndarray, is_named: bool) -> pd.DatetimeIndex | None:
    if not (is_named or numbers.max() >= 1e8) or not (found := count_unit(numbers, is_named)):
        return None
    seconds = np.round((numbers - found[1]) * found[0], 3 * (found[0] <= 1))
    return pd.DatetimeIndex(np.round(1e3 * seconds).astype(np.int64).astype("M8[ms]"))


def _from_instants(instants: list[Any]) -> pd.DatetimeIndex | None:
    stamps = [pd.Timestamp(instant) for instant in instants]
    if len({str(stamp.tz) for stamp in stamps}) == 1:
        return pd.DatetimeIndex(stamps)
    if any(stamp.tz is None for stamp in stamps):
        return None
    # Offsets that differ are one zone in summer and winter, of which only the clock is known.
    clocks = pd.DatetimeIndex([stamp.tz_localize(None) for stamp in stamps])
    is_daily = (clocks == clocks.normalize()).all()
    return clocks if is_daily else pd.DatetimeIndex([stamp.tz_convert("UTC") for stamp in stamps])


def _from_text(texts: list[str]) -> pd.DatetimeIndex | None:
    if all(text.isdecimal() for text in texts):  # So that a PERMNO is no spreadsheet serial.
        return _from_numbers(np.array(texts, float))
    if not all(map(looks_like_date, texts)):
        return None
    if all(_OFFSET.fullmatch(text) for text in texts):
        return _from_instants(texts)
    readings = []
    for dayfirst in (None, False, True):
        try:
            readings.append(parse_dates(texts, range(len(texts)), dayfirst))
        except ValueError:
            continue
        if dayfirst is None:
            return readings[0]
    if readings and not any(reading.is_monotonic_increasing for reading in readings):
        warn(
            f"Dates such as {texts[0]!r} may have the day or the month first, so the rows are "
            "taken as they stand, oldest first. Convert them with pandas.to_datetime."
        )
    return None


def _from_levels(index: pd.MultiIndex) -> pd.DatetimeIndex | None:
    """A year and a month, as grouping by both leaves them."""
    if index.nlevels != 2 or any(level.dtype.kind not in "iu" for level in index.levels):
        return None
    years, months = (index.get_level_values(i).to_numpy(np.int64) for i in range(2))
    return _from_numbers(100 * years + months) if months.max() <= 12 else None


def as_dates(labels: pd.Index) -> pd.DatetimeIndex | None:
    """The instants that some labels stand for, or None. A month or a year is its last day."""
    if isinstance(labels, pd.DatetimeIndex):
        return labels
    if isinstance(labels, pd.PeriodIndex):
        is_intraday = len(labels) and labels[0].end_time - labels[0].start_time < pd.Timedelta(
            "23h"
        )
        return labels.to_timestamp() if is_intraday else labels.to_timestamp(how="end").normalize()
    if not len(labels):
        return None
    if isinstance(labels, pd.MultiIndex):
        return _from_levels(labels)
    if labels.hasnans:
        return None
    if labels.dtype.kind in "iuf":
        numbers = labels.to_numpy(float)
        counted = _from_counts(numbers, is_named_like_dates(labels.name))
        return _from_numbers(numbers) if counted is None else counted
    values = labels.tolist()
    if all(isinstance(value, str) for value in values):
        return _from_text([text.strip() for text in values])
    if all(isinstance(value, datetime.date | np.datetime64) for value in values):
        return _from_instants(values)
    inferred = pd.Index(values)  # Of objects or categories, which may be numbers, periods or pairs.
    is_new = inferred.nlevels > 1 or inferred.dtype not in (object, labels.dtype)
    return as_dates(inferred) if is_new else None


def column_dates(column: pd.Series) -> pd.DatetimeIndex | None:
    """Each row's date, if a column holds dates by its values and, for numbers, by its name too."""
    codes, values = pd.factorize(column)
    distinct = pd.Index(values, name=column.name)
    is_unnamed = column.dtype.kind in "iuf" and not is_named_like_dates(column.name)
    # Unnamed numbers could be years, sizes or codes, unless there are enough of the long forms.
    if is_unnamed and (len(distinct) < _FEWEST_UNNAMED or distinct.min() < _WHOLE_FORMS[1][0]):
        return None
    dates: Any = as_dates(distinct)
    return None if dates is None else dates.take(codes, allow_fill=True, fill_value=pd.NaT)


def are_one_date(first: pd.DatetimeIndex, second: pd.DatetimeIndex) -> bool:
    """Whether two columns of dates say the same, one perhaps only to the day, month or year."""
    known = np.logical_and(first.notna(), second.notna())
    first, second = (x[known].tz_localize(None).normalize() for x in (first, second))
    for unit, is_end in (("Y", "is_year_end"), ("M", "is_month_end")):
        is_span = any(getattr(x, is_end).all() for x in (first, second))
        if is_span and first.to_period(unit).equals(second.to_period(unit)):
            return True
    return bool((first == second).all())


def date_order(name: str, labels: pd.Index) -> np.ndarray | None:
    """The positions of the dates from the oldest on. None if they are so already, or no dates."""
    dates = as_dates(labels)
    if dates is None:
        return None
    if dates.hasnans:
        raise ValueError(f"{name} has no date in row {np.argmax(dates.isna())}.")
    if dates.has_duplicates:
        again = labels[dates.duplicated(keep=False)][:2]
        raise ValueError(f"{name} has one date twice, as {again[0]!r} and {again[1]!r}.")
    return None if dates.is_monotonic_increasing else np.argsort(dates.asi8)


def oldest_first(table: Any) -> Any:
    """A Series or a DataFrame in the order of its dates, if it has any."""
    order = date_order("The table", table.index)
    return table if order is None else table.iloc[order]
