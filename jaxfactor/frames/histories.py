"""How long each asset's history is and when it ends, which matters to whoever holds it."""

from dataclasses import fields
from functools import cache
from typing import Any

import numpy as np

from jaxfactor.frames.calendar import Calendar
from jaxfactor.frames.call import Call
from jaxfactor.frames.fits import warn_of
from jaxfactor.model.axes import is_result, with_fields
from jaxfactor.model.concerns import FEW_PERIODS


def _periods_absent(call: Call, model: Any) -> np.ndarray:
    """Zero for an asset that is only closed for a holiday."""
    returns = call.given["returns"]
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
    source = next(filter(is_result, call.given.values()), None)
    if source is not None:
        return with_fields(result, {name: getattr(source, name, None) for name in names})
    return with_fields(result, {"periods_absent": _periods_absent(call, result)})


def warn_of_histories(call: Call, model: Any, weights: np.ndarray) -> None:
    """Name the assets held that no longer trade, or whose risk rests on very few periods."""
    held = np.atleast_2d(np.nan_to_num(weights) != 0)[-1]
    sizes = np.abs(np.atleast_2d(np.nan_to_num(weights))[-1])

    def warn_if(chosen: np.ndarray, message: str) -> None:
        if (chosen := chosen & held).any():
            share = f"{sizes[chosen].sum() / sizes.sum():.1%} of the gross weight is on {{count}} "
            largest_first = np.flatnonzero(chosen)[np.argsort(-sizes[chosen], kind="stable")]
            warn_of(call, "N", largest_first, share + message)

    if getattr(model, "periods_absent", None) is not None:
        warn_if(
            model.periods_absent > 0,
            "with no return in the last period, which may no longer trade: {names}. To hold only "
            "the others, fit returns.loc[:, returns.iloc[-1].notna()].",
        )
    if getattr(model, "observations", None) is not None:
        least = min(FEW_PERIODS, model.observations.max() / 4)
        warn_if(
            model.observations < least,
            f"with under {np.ceil(least):.0f} periods, whose risk may be far understated: "
            "{names}. Fit with a higher min_periods.",
        )
