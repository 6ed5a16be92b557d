"""Among days, an empty row is no period. Such rows leave before a call, and return after it."""

from functools import partial
from typing import Any

import numpy as np

from jaxfactor.kernels.model.axes import Axes, map_arrays
from jaxfactor.tables.calendar import Calendar
from jaxfactor.wrappers.calls.call import Call
from jaxfactor.wrappers.calls.padding import Extent, Padding, remove_padding

_PANELS = ("returns", "series")


def open_days(call: Call, looks_ahead: bool = True) -> np.ndarray | None:
    """Which rows are periods, or None if all are.

    Where a call `looks_ahead`, empty rows at the end ask for a forecast or a portfolio.
    """
    name = next((name for name in _PANELS if call.gaps.get(name)), None)
    if name is None or not call.on_host or "T" not in call.labels:
        return None
    panel = call.arguments[name]
    if call.axes[name] != ("T", "N") or not np.isnan(panel[:, :1]).any():
        return None
    calendar = Calendar(call.labels["T"], panel)
    if calendar.dates is None or (is_open := calendar.is_period()).all():
        return None
    if isinstance(factors := call.arguments.get("factors"), np.ndarray):
        is_open |= ~np.isnan(factors).all(axis=1)
    spell = np.cumsum(is_open)
    is_halt = np.bincount(spell)[spell] > calendar.longest_closure + 1
    is_open |= is_halt | (looks_ahead & (spell == spell[-1]))
    return None if is_open.all() else is_open


def on_open_days(call: Call, is_open: np.ndarray) -> Call:
    """The call without its other rows."""

    def shortened(array: np.ndarray, axes: Axes) -> np.ndarray:
        return array.compress(is_open, axes.index("T")) if "T" in axes else array

    call = call.map_arrays(shortened).with_labels({"T": call.labels["T"][is_open]})
    gaps = {name: has and np.isnan(call.arguments[name]).any() for name, has in call.gaps.items()}
    return call._replace(gaps=gaps)


def on_every_day(result: Any, axes: Axes | None, is_open: np.ndarray, is_forecast: bool) -> Any:
    """A result that is missing on the closed days. A forecast there is the next open day's."""

    def carried_back(array: np.ndarray, axes: Axes) -> np.ndarray:
        return array.take(np.cumsum(is_open) - is_open, axes.index("T")) if "T" in axes else array

    padding = Padding({"T": Extent(int(is_open.sum()), slice(None), is_open)})
    return map_arrays(
        carried_back if is_forecast else partial(remove_padding, padding), result, axes
    )
