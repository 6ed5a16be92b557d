"""Matching one argument's labels to another's."""

import numpy as np
import pandas as pd

from jaxfactor.frames.axes import noun
from jaxfactor.frames.messages import counted, name_some, spell, warn

_SHORTEST_MONTH = 26  # Days between the last trading days of January and February.


def _as_dates(index: pd.Index) -> pd.DatetimeIndex | None:
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp(how="end").normalize()
    return index if isinstance(index, pd.DatetimeIndex) else None


def _spacing(dates: pd.DatetimeIndex) -> float:
    """The least number of days between two dates."""
    gaps = np.diff(dates.tz_localize(None).sort_values().to_numpy()) / np.timedelta64(1, "D")
    return float(gaps.min(initial=np.inf))


def comparable(name: str, own: pd.Index, owner: str, target: pd.Index) -> list[pd.Index]:
    """Both sets of labels, as months if both are at most monthly."""
    first, second = _as_dates(own), _as_dates(target)
    if first is None or second is None:
        return [own, target]
    steps = _spacing(first), _spacing(second)
    if min(len(own), len(target)) >= 8 and max(steps) > 2.5 * min(steps):
        raise ValueError(
            f"{name} and {owner} have different frequencies: their dates are as little as "
            f"{steps[0]:g} and {steps[1]:g} days apart. Compound both to the same frequency."
        )
    if _SHORTEST_MONTH <= min(steps) < np.inf:
        months = [dates.tz_localize(None).to_period("M") for dates in (first, second)]
        if all(own.is_unique for own in months):
            return list(months)
    if (first.tz is None) != (second.tz is None):
        return [first.tz_localize(None), second.tz_localize(None)]
    return [first, second]


def span(index: pd.Index) -> str:
    """The first and last labels, for messages."""
    return f"{spell(index[0])} to {spell(index[-1])} ({index.dtype})" if len(index) else "nothing"


def positions_in(name: str, own: pd.Index, owner: str, target: pd.Index, axis: str) -> np.ndarray:
    """Where each of the owner's labels is in an argument's own, or -1, which gets a warning."""
    keys, wanted = comparable(name, own, owner, target)
    positions = keys.get_indexer(wanted)
    absent = positions < 0
    if absent.all():
        if axis == "K" and len(own) == len(target):
            return np.arange(len(own))  # Another model's factors have other names.
        raise ValueError(
            f"{name} and {owner} have no {noun(axis)} in common: the labels run from "
            f"{span(own)}, and from {span(target)}."
        )
    if absent.any():
        warn(
            f"{name} lacks {counted(absent.sum(), noun(axis))} of {owner}, "
            f"treated as missing: {name_some(absent, target)}."
        )
    return positions


def take(array: np.ndarray, positions: np.ndarray, dimension: int) -> np.ndarray:
    """The slices at some positions, with NaN for -1."""
    taken = np.take(array, positions, axis=dimension)
    np.moveaxis(taken, dimension, 0)[positions < 0] = np.nan
    return taken
