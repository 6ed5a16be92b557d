"""How long each asset's history is and when it ends, which matters to whoever holds it."""

from dataclasses import fields
from functools import cache
from typing import Any

import numpy as np

from jaxfactor.frames.call import Call
from jaxfactor.model.axes import is_result, with_fields
from jaxfactor.tables.calendar import Calendar


def _periods_absent(call: Call, model: Any) -> np.ndarray:
    """The periods since each asset's last return, or zero if it is only closed for a holiday."""
    returns = call.arguments["returns"]
    if not call.gaps.get("returns") or not model.periods_used.any():
        return np.zeros(returns.shape[1], np.int32)
    seen = ~np.isnan(returns)[model.periods_used][::-1]
    absent = np.append(seen, np.ones_like(seen[:1]), axis=0).argmax(axis=0).astype(np.int32)
    if absent.any() and "T" in call.labels:
        calendar = Calendar(call.labels["T"][model.periods_used], returns[model.periods_used])
        if (absent[absent > 0] <= calendar.longest_closure).any():
            absent[calendar.is_trading()[-1]] = 0
    return absent


@cache
def _host_fields(result_type: Any) -> list[str]:
    return [field.name for field in fields(result_type) if field.metadata.get("host")]


def with_histories(call: Call, result: Any) -> Any:
    """A host result with the fields that no kernel fills: from its model, or from the returns."""
    kind: Any = type(result)
    if not is_result(result) or not (names := _host_fields(kind)):
        return result
    source = next(filter(is_result, call.arguments.values()), None)
    if source is not None:
        return with_fields(result, {name: getattr(source, name, None) for name in names})
    return with_fields(result, {"periods_absent": _periods_absent(call, result)})
