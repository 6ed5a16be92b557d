"""The types in which an index can hold dates."""

import pandas as pd


def _numbers(form, kind=int):
    return lambda dates: dates.strftime(form).astype(int).astype(kind)


SPELLINGS = {
    "timestamps": lambda dates: dates,
    "seconds": lambda dates: dates.as_unit("s"),
    "periods": lambda dates: dates.to_period("M"),
    "text": lambda dates: dates.strftime("%Y-%m-%d"),
    "American text": lambda dates: dates.strftime("%m/%d/%Y"),
    "text with offsets": lambda dates: dates.tz_localize("America/New_York").astype(str),
    "datetime.date": lambda dates: pd.Index(dates.date),
    "objects": lambda dates: dates.astype(object),
    "categories": pd.CategoricalIndex,
    "Arrow timestamps": lambda dates: dates.astype("timestamp[us][pyarrow]"),
    "Arrow dates": lambda dates: pd.Index(dates.date, "date32[pyarrow]"),
    "YYYYMMDD": _numbers("%Y%m%d"),
    "YYYYMMDD floats": _numbers("%Y%m%d", float),
    "YYYYMM": _numbers("%Y%m"),
    "year, month": lambda dates: pd.MultiIndex.from_arrays([dates.year, dates.month]),
    "Tokyo's midnight": lambda dates: dates.tz_localize("Asia/Tokyo"),
    "UTC in New York": lambda dates: pd.DatetimeIndex(
        dates.tz_localize("UTC").tz_convert("America/New_York"), freq=None
    ),
}
