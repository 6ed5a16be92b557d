"""The weights that a user gives to periods and to assets."""

import numpy as np

from jaxfactor.tables.messages import name_some
from jaxfactor.wrappers.calls.call import Call

_WEIGHTS = {"period_weights": "T", "asset_weights": "N"}


def check_weights(call: Call) -> Call:
    """Refuse negative weights on periods or assets."""
    for name, axis in _WEIGHTS.items():
        if name in call.gaps and (negative := call.arguments[name] < 0).any():
            raise ValueError(
                f"{name} is negative for {name_some(negative, call.labels.get(axis))}."
            )
    return call


def has_weight(call: Call, name: str) -> np.ndarray | bool:
    """Which periods or assets the user did not leave out with a weight of zero."""
    weights = call.arguments.get(name)
    return True if weights is None else weights > 0
