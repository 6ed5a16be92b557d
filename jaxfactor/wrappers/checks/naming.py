"""Warnings that name the assets, periods or windows concerned."""

import numpy as np

from jaxfactor.kernels.model.axes import noun
from jaxfactor.tables.messages import counted, name_some, warn
from jaxfactor.wrappers.calls.call import Call


def warn_of(
    call: Call, axis: str, chosen: np.ndarray | None, message: str, plural: str | None = None
) -> None:
    """Warn of the entries of an axis that a mask or some positions choose, if there are any.

    The message has places for `count` and `names`. `plural` replaces the axis's usual noun.
    """
    if chosen is not None and chosen.dtype == bool:
        chosen = np.flatnonzero(chosen)
    if chosen is not None and len(chosen):
        names = name_some(chosen, call.labels.get(axis))
        warn(message.format(count=counted(len(chosen), plural or noun(axis)), names=names))


def at_any_grid_point(holds: np.ndarray) -> np.ndarray:
    """For each window or period, whether something holds at any point of the grid."""
    return holds.reshape(len(holds), -1).any(axis=1)
