"""What is particular to results over windows: their warnings, and their labels."""

from collections.abc import Iterable
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxfactor.frames.call import Call
from jaxfactor.frames.fits import WANDERED, wanted, warn_of
from jaxfactor.frames.labels import with_labels
from jaxfactor.model.axes import Axes, is_our_result, map_arrays, present
from jaxfactor.model.concerns import Concern
from jaxfactor.model.status import Status
from jaxfactor.tables.messages import counted, name_some, warn

_CONCERNS = {
    Concern.LEFT_OUT: "Some {fits} leave out {count} with too few periods (min_periods): {names}.",
    Concern.CONSTANT: (
        "Some {fits} give no weight to {count} whose return is constant there: {names}."
    ),
    Concern.HEYWOOD: (
        "Heywood case: in some {fits} the residual variance of {count} fell to its floor: {names}. "
        "Lower k, or look for duplicates and outliers there."
    ),
    Concern.HEYWOOD_PERIOD: (
        "Heywood case: in some {fits} the residual variance of a period fell to its floor. "
        "Lower k, or look for outliers."
    ),
    Concern.SHORT_HISTORY: (
        "Some {fits} hold {count} with so few periods that their risk may be far understated: "
        "{names}. Fit with a higher min_periods."
    ),
    Concern.WANDERED: f"In some {{fits}}, {WANDERED}",
    Concern.NO_WEIGHT: "In some {fits} the rule's weight is NaN or infinite for {count}: {names}.",
}


def review_windows(call: Call, status: Any, what: str = "windows") -> None:
    """Raise if no fit has a result, and warn once of each kind of trouble."""
    if not call.on_host or status is None:
        return
    codes = status.reshape(len(status), -1)
    found = [Status(code) for code in np.unique(codes)]
    if not any(code.has_result or code.is_undefined_test for code in found):
        raise ValueError(f"None of the {what} has a result. {found[0].message}")
    for code in found:
        if code != Status.OK:
            chosen = (codes == int(code)).any(axis=1)
            names = name_some(chosen, call.labels.get("W"))
            warn(f"{code.name} in {counted(int(chosen.sum()), what)} ({names}). {code.message}")


def warn_of_concerns(call: Call, concerns: np.ndarray, what: str = "windows") -> None:
    """Warn once of what single calls would have. The last axis is the assets."""
    flags = np.bitwise_or.reduce(concerns.reshape(-1, concerns.shape[-1]))
    for concern, message in _CONCERNS.items():
        chosen = ((flags & int(concern)) > 0) & wanted(call, "asset_weights")
        warn_of(call, "N", chosen, message.replace("{fits}", what))


def label_fits(call: Call, grid: Iterable[str], results: Any, positions: np.ndarray) -> Any:
    """Label every window's result, given the `positions` of its periods in the sample."""
    labels = call.labels
    leading = ("W", *(f"grid {name}" for name in grid))

    def label(array: np.ndarray, axes: Axes) -> Any:
        axes = present(axes, array.ndim - len(leading))
        if "T" not in axes:
            return with_labels(array, leading + axes, labels)
        # Each window has its own dates, so they become a level of the rows.
        extra = ("",) if axes == ("T",) else ()
        undated = {name: index for name, index in labels.items() if name != "T"}
        table = with_labels(
            array.reshape(array.shape + (1,) * len(extra)), leading + axes + extra, undated
        )
        index = table.index
        dated = positions[index.codes[0], index.codes[len(leading)]]
        levels = [index.get_level_values(i) for i in range(index.nlevels)]
        levels[0] = levels[0].rename("end")
        levels[len(leading)] = labels.get("T", pd.RangeIndex(len(call.given["returns"])))[dated]
        table = table.set_axis(pd.MultiIndex.from_arrays(levels))[dated >= 0]
        return table.iloc[:, 0].rename(None) if extra else table

    def label_part(part: Any) -> Any:
        if is_our_result(part):
            return map_arrays(label, part, None)
        return label(part, tuple(f"unnamed {i}" for i in range(part.ndim - len(leading))))

    return jax.tree.map(label_part, results, is_leaf=is_our_result)


def warn_of_dropped_periods(call: Call, used: Any, positions: np.ndarray) -> None:
    """Name the periods that some window left out."""
    dropped = ~used.reshape(len(used), -1, used.shape[-1]).any(axis=1) & (positions >= 0)
    if dropped.any():
        dates = np.unique(positions[dropped])
        names = name_some(dates, call.labels.get("T"))
        warn(f"Left {counted(len(dates), 'periods')} out of some windows, as NaN: {names}.")
