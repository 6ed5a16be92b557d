"""Matching one argument's labels to another's: dates as instants, and codes however spelled."""

import numbers
import re
from typing import Any

import numpy as np
import pandas as pd

from jaxfactor.kernels.model.axes import noun
from jaxfactor.tables.calendar import gaps_of, is_at_most_monthly, usual_gap
from jaxfactor.tables.dates import as_dates
from jaxfactor.tables.messages import counted, name_some, spell, warn

_WIDEST_OFFSET = pd.Timedelta(hours=14)
_CODE = re.compile(r"\s*0*(\d+)(?:\.0*)?\s*")


def on_one_clock(*both: pd.DatetimeIndex) -> list[pd.DatetimeIndex]:
    """Each on its own clock, or both on that of one zone: whichever makes more of them meet."""
    zones = [dates.tz for dates in both if dates.tz is not None]
    if not zones:
        return list(both)
    readings = [
        [x if x.tz is None else x.tz_convert(zone or x.tz).tz_localize(None) for x in both]
        for zone in (None, *zones, "UTC")
    ]

    def merit(pair: list[pd.DatetimeIndex]) -> tuple[bool, int, int]:
        midnights = sum(int((dates == dates.normalize()).sum()) for dates in pair)
        return all(x.is_unique for x in pair), int(pair[0].isin(pair[1]).sum()), midnights

    return max(readings, key=merit)


def warn_of_shifted_months(name: str, first: pd.DatetimeIndex, second: pd.DatetimeIndex) -> None:
    """Midnight on the first of a month is, in a zone further west, still the month before."""
    nearest = second.sort_values()
    nearest = nearest[nearest.get_indexer(first, method="nearest")]
    straddles = (np.abs(nearest - first) <= _WIDEST_OFFSET) & (nearest.month != first.month)
    if straddles.any():
        i = int(np.argmax(straddles))
        warn(
            f"{name} is matched by month, but {first[i]} and {nearest[i]} are hours apart and in "
            "different months. If they are one date, give both tables the same time zone."
        )


def comparable_dates(name: str, labels: pd.Index, owner: str, target: pd.Index) -> list[pd.Index]:
    """Both sets of dates in one type: as months if both are at most monthly."""
    first, second = as_dates(labels), as_dates(target)
    if first is None or second is None:
        return comparable_codes(labels, target)
    first, second = on_one_clock(first, second)
    by_month = all(map(is_at_most_monthly, (first, second)))
    if min(len(labels), len(target)) >= 8:
        usual = [usual_gap(dates) for dates in (first, second)]
        least = usual if by_month else [gaps_of(dates).min() for dates in (first, second)]
        if max(least) > 2.5 * min(least) or max(usual) > 1.6 * min(usual):
            steps = usual if max(usual) > 1.6 * min(usual) else least
            raise ValueError(
                f"{name} and {owner} have different frequencies: their dates are as little as "
                f"{steps[0]:g} and {steps[1]:g} days apart. Compound both to the same frequency."
            )
    if max(len(first), len(second)) > 1 and by_month:
        warn_of_shifted_months(name, first, second)
        return [dates.to_period("M") for dates in (first, second)]
    return [first, second]


def _code(label: Any) -> Any:
    if isinstance(label, str):
        return match[1] if (match := _CODE.fullmatch(label)) else label
    is_whole = isinstance(label, numbers.Real) and float(label).is_integer()
    return str(int(label)) if is_whole else label


def as_codes(labels: pd.Index) -> pd.Index:
    """Labels in which 10001, 10001.0 and "10001" are the same."""
    return pd.Index([_code(label) for label in labels], dtype=object, tupleize_cols=False)


def comparable_codes(labels: pd.Index, target: pd.Index) -> list[pd.Index]:
    """Both sets of names as codes, unless that would merge two that one of them keeps apart."""
    if labels.isin(target).all():
        return [labels, target]
    codes = [as_codes(labels), as_codes(target)]
    merges = any(
        new.nunique() < old.nunique() for new, old in zip(codes, (labels, target), strict=True)
    )
    return [labels, target] if merges else codes


def spelled_like(labels: pd.Index, target: pd.Index) -> pd.Index:
    """The labels, with each one that the target has as the target spells it."""
    codes, distinct = pd.factorize(labels.to_flat_index(), use_na_sentinel=False)
    keys, wanted = comparable_codes(pd.Index(distinct), target)
    if wanted is target or not wanted.is_unique:
        return labels
    found = wanted.get_indexer(keys).tolist()
    spellings = [old if j < 0 else target[j] for old, j in zip(distinct, found, strict=True)]
    return pd.Index(spellings, dtype=object, name=labels.name, tupleize_cols=False)[codes]


def span(index: pd.Index) -> str:
    """The first and last labels, for messages."""
    return f"{spell(index[0])} to {spell(index[-1])} ({index.dtype})" if len(index) else "nothing"


def positions_in(
    name: str, labels: pd.Index, owner: str, target: pd.Index, axis: str
) -> np.ndarray:
    """Where each of the owner's labels is in an argument's own, or -1, which gets a warning."""
    if noun(axis) == "periods":
        keys, wanted = comparable_dates(name, labels, owner, target)
    else:
        keys, wanted = comparable_codes(labels, target)
    positions = keys.get_indexer(wanted)
    absent = positions < 0
    if absent.all():
        if axis == "K" and len(labels) == len(target):
            return np.arange(len(labels))  # Another model's factors have other names.
        raise ValueError(
            f"{name} and {owner} have no {noun(axis)} in common: the labels run from "
            f"{span(labels)}, and from {span(target)}."
        )
    if absent.any():
        warn(
            f"{name} lacks {counted(int(absent.sum()), noun(axis))} of {owner}, "
            f"treated as missing: {name_some(absent, target)}."
        )
    return positions


def take(array: np.ndarray, positions: np.ndarray, dimension: int) -> np.ndarray:
    """The slices at some positions, with NaN for -1."""
    taken = np.take(array, positions, axis=dimension)
    if (positions < 0).any():
        np.moveaxis(taken, dimension, 0)[positions < 0] = np.nan
    return taken
