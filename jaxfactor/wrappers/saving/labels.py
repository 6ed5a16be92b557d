"""A pandas index as JSON, and back."""

import datetime
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from jaxfactor.tables.messages import warn

_TAGGED: dict[str, Any] = {
    "timestamp": (pd.Timestamp, pd.Timestamp),
    "datetime": (datetime.datetime, datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.fromisoformat),
}


def _spelled(label: Any) -> Any:
    label = label.item() if isinstance(label, np.number | np.bool_) else label
    if isinstance(label, tuple):
        return [_spelled(part) for part in label]
    if label is None or label is pd.NA or isinstance(label, str | int | float):
        return None if label is pd.NA else label
    if isinstance(label, pd.Period):
        return {"period": [str(label), label.freqstr]}
    for tag, (kind, _) in _TAGGED.items():
        if isinstance(label, kind):
            return {tag: label.isoformat()}
    raise TypeError(
        f"The label {label!r}, a {type(label).__name__}, cannot be saved. Make it text."
    )


def _label(spelled: Any) -> Any:
    if isinstance(spelled, list):
        return tuple(map(_label, spelled))
    if not isinstance(spelled, dict):
        return spelled
    ((tag, text),) = spelled.items()
    return pd.Period(*text) if tag == "period" else _TAGGED[tag][1](text)


def described(index: Any, put: Any) -> dict[str, Any]:
    """What `rebuilt` needs. `put(array)` stores an array of numbers, and gives its name."""
    if isinstance(index, pd.MultiIndex):
        levels = [described(level, put) for level in index.levels]
        return {"kind": "levels", "levels": levels, "codes": [put(codes) for codes in index.codes]}
    if isinstance(index, pd.RangeIndex):
        parts: dict[str, Any] = {"kind": "range", "range": [index.start, index.stop, index.step]}
    elif isinstance(index, pd.DatetimeIndex):
        naive = index if index.tz is None else index.tz_convert(None)
        zone = None if index.tz is None else str(index.tz)
        parts = {
            "kind": "dates",
            "values": put(naive.to_numpy()),
            "zone": zone,
            "freq": index.freqstr,
        }
    elif isinstance(index, pd.PeriodIndex):
        parts = {"kind": "periods", "values": put(index.array.view("i8")), "freq": index.freqstr}
    elif isinstance(index, pd.CategoricalIndex):
        parts = {"kind": "categories", "values": put(index.codes), "ordered": bool(index.ordered)}
        parts["categories"] = described(index.categories, put)
    else:
        parts = {"kind": "labels", "labels": list(map(_spelled, index)), "dtype": str(index.dtype)}
    return parts | {"name": _spelled(index.name)}


def _in_zone(dates: pd.DatetimeIndex, name: str) -> pd.DatetimeIndex:
    """The same instants in the zone of this name. dateutil's and pytz's are Python calls."""
    zone: Any = name
    if name == "tzutc()":
        zone = "UTC"
    elif file := re.fullmatch(r"tzfile\(u?'(?:.*zoneinfo[/\\]+)?(.+)'\)", name):
        zone = file[1]
    elif offset := re.fullmatch(r"(tzoffset|pytz\.FixedOffset)\((?:.*, )?(-?\d+)\)", name):
        seconds = int(offset[2]) * (1 if offset[1] == "tzoffset" else 60)
        zone = datetime.timezone(datetime.timedelta(seconds=seconds))
    try:
        return dates.tz_convert(zone)
    except (LookupError, ValueError, OSError):
        warn(f"The time zone {name} is not known here, so the model's dates are given in UTC.")
        return dates


def rebuilt(parts: dict[str, Any], arrays: Any) -> pd.Index:
    """The index that was `described`."""
    index: Any
    if (kind := parts["kind"]) == "levels":
        levels: Any = [rebuilt(level, arrays) for level in parts["levels"]]
        codes = [arrays[name] for name in parts["codes"]]
        return pd.MultiIndex(levels, codes, names=[level.name for level in levels])
    if kind == "range":
        index = pd.RangeIndex(*parts["range"])
    elif kind == "dates":
        index = pd.DatetimeIndex(arrays[parts["values"]])
        if parts["zone"] is not None:
            index = _in_zone(index.tz_localize("UTC"), parts["zone"])
        with suppress(ValueError):  # A custom calendar has no name to be made from.
            index = pd.DatetimeIndex(index, freq=parts["freq"])
    elif kind == "periods":
        index = pd.PeriodIndex.from_ordinals(arrays[parts["values"]], freq=parts["freq"])
    elif kind == "categories":
        categories = rebuilt(parts["categories"], arrays)
        index = pd.Index(
            pd.Categorical.from_codes(arrays[parts["values"]], categories, parts["ordered"])
        )
    else:
        index = pd.Index(list(map(_label, parts["labels"])), dtype="object", tupleize_cols=False)
        with suppress(ImportError, TypeError):  # Another pandas may lack the dtype.
            index = index.astype(parts["dtype"])
    return index.rename(_label(parts["name"]))
