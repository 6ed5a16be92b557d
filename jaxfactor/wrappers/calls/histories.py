"""How long each asset's history is and when it ends, which matters to whoever holds it."""

from typing import Any

import numpy as np

from jaxfactor.kernels.model.axes import is_result, with_fields
from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.runtime.compiling import Compiled
from jaxfactor.tables.calendar import Calendar
from jaxfactor.wrappers.calls.call import Call


def _since_last_return(returns: Any, used: Any) -> Any:
    """The periods used since each asset's last return, in NumPy or JAX."""
    clock = used.cumsum(dtype="int32")
    seen = (returns == returns) & used[:, None]
    return clock[-1] - (seen.astype("int32") * clock[:, None]).max(axis=0)


_on_device = Compiled(_since_last_return)


def _periods_absent(call: Call, model: Any) -> Any:
    """The periods since each asset's last return, or zero if it is only closed for a holiday."""
    returns = call.arguments["returns"]
    if not call.on_host:
        return _on_device(returns, model.periods_used)
    if not call.gaps.get("returns"):
        return np.zeros(returns.shape[1], np.int32)
    absent = _since_last_return(returns, model.periods_used)
    if absent.any() and "T" in call.labels:
        calendar = Calendar(call.labels["T"][model.periods_used], returns[model.periods_used])
        if (absent[absent > 0] <= calendar.longest_closure).any():
            absent[calendar.is_trading()[-1]] = 0
    return absent


def with_histories(call: Call, result: Any) -> Any:
    """A result with the fields that no kernel fills: from its model, or from the returns."""
    if not hasattr(result, "periods_absent"):
        return result
    source = next(filter(is_result, call.arguments.values()), None)
    if source is None:
        return with_fields(result, {"periods_absent": _periods_absent(call, result)})
    is_covariance = call.on_host and not isinstance(result, FactorModel)
    names = ["periods_absent"] + ["observations"] * is_covariance
    return with_fields(result, {name: getattr(source, name, None) for name in names})
