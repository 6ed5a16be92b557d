"""Dates as files spell them. A month, quarter or year is dated by its last day."""

import datetime
import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from jaxfactor.tables.messages import warn

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_PARTS = {
    "Y": r"(?P<year>(?:1[6-9]|2[01])\d\d)",
    "y": r"(?P<year>\d{4}|\d\d)",
    "B": rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?",
    "m": r"(?P<month>\d\d?)",
    "d": r"(?P<day>\d\d?)",
    "_": r"[-/. ] ?",
    "T": r"(?:[t ,]+(?P<time>\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?) ?(?:z|utc|[-+][\d:]+)?)?",
}
_FORMS = [
    re.compile(form.format(**_PARTS))
    for form in (
        r"{Y}(?P<month>\d\d)(?P<day>\d\d)(?:\.0)?{T}",
        r"{Y}(?P<month>\d\d)(?:\.0)?",
        r"{Y}",
        r"{Y}{_}{m}{_}{d}{T}",
        r"{Y}(?:[-/:]|-?m){m}",
        r"{Y}[- :]?q(?P<quarter>[1-4])",
        r"{m}[-/]{Y}",
        r"(?P<first>\d\d?){_}(?P<second>\d\d?){_}{y}{T}",
        r"{d}\.?[-/ ]?{B}[-/, ]*{y}{T}",
        r"(?:[a-z]+, )?{B} {d}(?:st|nd|rd|th)?,? {Y}{T}",
        r"{B}[-/ ']*{y}",
        r"{Y}[-/ ]{B}(?:[-/ ]{d})?",
        r"(?P<serial>[1-7]\d{{4}})(?:\.0+)?",
    )
]
_ANY_FORM = re.compile("|".join(re.sub(r"\?P<\w+>", "?:", form.pattern) for form in _FORMS))
_LONGEST_STEP = 10  # Years.
_SERIAL_ORIGIN, _SAS_ORIGIN = datetime.date(1899, 12, 30), datetime.date(1960, 1, 1)


def _parts(text: str) -> dict[str, str] | None:
    for form in _FORMS:
        if match := form.fullmatch(text.lower()):
            return {name: part for name, part in match.groupdict().items() if part}
    return None


def looks_like_date(text: str) -> bool:
    """Whether a cell has the shape of a date, valid or not."""
    return _ANY_FORM.fullmatch(text.lower()) is not None


def _full_years(parts: list[dict[str, str]], may_restart: bool = False) -> list[int]:
    """Two-digit years end no later than next year. Each runs on from the last, until a restart."""
    years = np.array([int(date_parts.get("year", 0)) for date_parts in parts])
    short = np.array([len(date_parts.get("year", "")) == 2 for date_parts in parts])
    if short.any():
        running = np.unwrap(years[short], period=100).astype(int)
        # In a file sorted by asset, each asset starts again in a year of its own.
        restarts = may_restart and (np.abs(np.diff(running)) > _LONGEST_STEP).any()
        latest = running if restarts else running.max()
        years[short] = running + (datetime.date.today().year + 1 - latest) // 100 * 100
    return years.tolist()


def _years_of_histories(years: np.ndarray, steps: np.ndarray) -> list[int]:
    """Two-digit years end at the last turn of a year, up to next year's, that no history crosses.

    `steps` has two rows: the places of an asset's dates, and of the date that follows each.
    """
    is_crossed = np.zeros(100, bool)
    for pair in np.unique(100 * years[steps[0]] + years[steps[1]]).tolist():
        first, second = divmod(pair, 100)
        if (second - first) % 100 > 50:  # The history runs newest first.
            first, second = second, first
        is_crossed[(first + np.arange((second - first) % 100)) % 100] = True
    latest = datetime.date.today().year + 1 - np.arange(100)
    if is_crossed.all() and len(set(years.tolist())) == 100:
        raise ValueError("its years have two digits, and may span a century. Save them with four.")
    is_crossed &= not is_crossed.all()  # The rows are in no order.
    last = latest[np.argmin(is_crossed[latest % 100])]
    return (last - (last - years) % 100).tolist()


def _date(parts: dict[str, str], year: int, dayfirst: bool) -> datetime.datetime:
    if "serial" in parts:
        day = _SERIAL_ORIGIN + datetime.timedelta(int(parts["serial"]))
        return datetime.datetime.combine(day, datetime.time())
    if "first" in parts:
        order = ("day", "month") if dayfirst else ("month", "day")
        parts = parts | dict(zip(order, (parts["first"], parts["second"]), strict=True))
    name = parts.get("month", str(3 * int(parts.get("quarter", 4))))
    month = _MONTHS.index(name) + 1 if name in _MONTHS else int(name)
    start = datetime.datetime(year, month, int(parts.get("day", 1)))
    if "day" not in parts:
        return start.replace(day=pd.Timestamp(start).days_in_month)
    if "time" in parts:
        return datetime.datetime.combine(start, pd.Timestamp(f"2000-01-01 {parts['time']}").time())
    return start


def _is_monthly(dates: pd.DatetimeIndex) -> bool:
    months = (dates.unique().year * 12 + dates.unique().month).to_numpy()
    return len(np.unique(months)) == len(months) > 12


def _is_of_a_market(days: pd.DatetimeIndex) -> bool:
    """Whether dates are all ends of months, all starts of months, or all weekdays."""
    return bool(days.is_month_end.all() or days.is_month_start.all() or days.day_of_week.max() < 5)


def are_quarters(numbers: np.ndarray) -> bool:
    """Whether whole numbers are YYYYQ. As a spreadsheet's days, they would come in runs of four."""
    distinct = np.unique(numbers)
    if len(distinct) < 5 or distinct[0] < 16_000 or distinct[-1] >= 22_000:
        return False
    is_valid = np.isin(distinct % 10, (1, 2, 3, 4)).all()
    return bool(is_valid and np.isin(np.diff(distinct), (1, 7)).mean() > 0.5)


def _count_from_1960(parts: list[dict[str, str]]) -> None:
    """SAS's and Stata's day numbers look like a spreadsheet's, but then fall on odd days."""
    serials = np.unique([int(x["serial"]) for x in parts if "serial" in x])
    if len(serials) < 12 or serials[-1] > (datetime.date.today() - _SAS_ORIGIN).days:
        return
    origins = _SERIAL_ORIGIN, _SAS_ORIGIN
    usual, other = (pd.to_datetime(serials, unit="D", origin=pd.Timestamp(x)) for x in origins)
    if _is_of_a_market(other) and not _is_of_a_market(usual):
        warn(f"Day numbers such as {serials[0]} were counted from 1960, as SAS and Stata do.")
        for x in (x for x in parts if "serial" in x):
            x["serial"] = str(int(x["serial"]) + (_SAS_ORIGIN - _SERIAL_ORIGIN).days)


def parse_dates(
    texts: Sequence[str],
    lines: Sequence[int],
    dayfirst: bool | None,
    may_restart: bool = True,
    steps: Callable[[], np.ndarray] | None = None,
) -> pd.DatetimeIndex:
    """A column of dates. Day and month are told apart by the whole column, or not at all.

    For a long file's distinct dates, `steps` tells which follow each other in an asset's history.
    """

    def refusal(i: int) -> ValueError:
        return ValueError(f"line {lines[i]} starts with {texts[i]!r}, which is not a valid date.")

    parts = []
    for i, text in enumerate(texts):
        if (date_parts := _parts(text)) is None:
            raise refusal(i)
        parts.append(date_parts)
    if all("serial" in x for x in parts) and are_quarters(
        np.array([int(x["serial"]) for x in parts])
    ):
        parts = [{"year": x["serial"][:4], "quarter": x["serial"][4]} for x in parts]
    if steps and parts and all(len(x.get("year", "")) == 2 for x in parts):
        years = _years_of_histories(np.array([int(x["year"]) for x in parts]), steps())
    else:
        years = _full_years(parts, may_restart)
    _count_from_1960(parts)

    readings, failures = [], []
    either = dayfirst is None and any("first" in date_parts for date_parts in parts)
    for order in (False, True) if either else (bool(dayfirst),):
        dates = []
        try:
            for date_parts, year in zip(parts, years, strict=True):
                dates.append(_date(date_parts, year, order))
            readings.append(pd.DatetimeIndex(dates))
        except ValueError:
            failures.append(len(dates))
    if not readings:
        raise refusal(max(failures))
    if len(readings) == 1 or readings[0].equals(readings[1]):
        return readings[0]
    # Over a year of 1/1, 2/1, 3/1 is months, and not the first days of each January.
    monthly = [dates for dates in readings if _is_monthly(dates)]
    if len(monthly) == 1:
        return monthly[0]
    i = int(np.argmax(readings[0] != readings[1]))
    raise ValueError(
        f"day and month are ambiguous, as in {texts[i]!r} on line {lines[i]}. Pass dayfirst=True "
        "or False (on the command line, --dayfirst or --no-dayfirst)."
    )


def date_span(text: str) -> pd.Period:
    """The year, quarter, month or day that a user typed."""
    parts = _parts(text.strip())
    if parts is None or "year" not in parts or "first" in parts:
        raise ValueError(f"{text!r} is not a date such as 1963, 1963-07 or 1963-07-31.")
    try:
        date = _date(parts, _full_years([parts])[0], dayfirst=False)
    except ValueError:
        raise ValueError(f"{text!r} is not a valid date.") from None
    units = {"day": "D", "month": "M", "quarter": "Q", "year": "Y"}
    return pd.Period(date, next(unit for part, unit in units.items() if part in parts))
