"""What is particular to counting factors."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from jaxfactor.frames.call import Call
from jaxfactor.frames.fits import inspect_returns, warn_of
from jaxfactor.model.status import Status
from jaxfactor.selection.limits import DEFAULT_MAX_K
from jaxfactor.tables.messages import warn

_WIDE_ENOUGH = 100  # From this many assets, padding changes no limit on max_k.


def inspect_panel(call: Call) -> None:
    """Leave out, and name, what a host panel has that cannot be counted."""
    if "returns" not in call.gaps:
        return
    inspect_returns(call)
    returns, options = call.arguments["returns"], call.arguments
    if call.on_host:
        least = max(
            options["min_periods"] or 0, min((options["max_k"] or DEFAULT_MAX_K) + 2, len(returns))
        )
        short = (~np.isnan(returns)).sum(axis=0) < least
        constant = ~short & (np.fmax.reduce(returns) == np.fmin.reduce(returns))
        warn_of(call, "N", short, "Left out {count} with too few periods (min_periods): {names}.")
        warn_of(call, "N", constant, "Left out {count} whose return is constant: {names}.")
        returns = options["returns"] = (
            returns[:, ~(short | constant)] if (short | constant).any() else returns
        )
        widths = (~np.isnan(returns)).sum(axis=1)
        usual = np.median(widths[widths > 0]) / 10 if widths.any() else 0
        thin = widths < max(options["min_assets"] or usual, 1)
        warn_of(call, "T", thin, "Left out {count} with too few assets (min_assets): {names}.")
        options["returns"] = returns[~thin] if thin.any() else returns
        call.gaps["returns"] = bool(np.isnan(options["returns"]).any())
    options["balanced"] = not call.gaps["returns"]
    periods, assets = options["returns"].shape
    if assets >= max(2 * periods, _WIDE_ENOUGH):
        call.pad_assets(0 if options["balanced"] else None)
    if options.get("method") == "lr" and call.gaps["returns"]:
        warn("lr uses only the periods in which every asset is observed.")


def counted_shape(returns: Any, max_k: int | None) -> tuple[int, ...]:
    """The periods and assets of a host panel that the criteria see, by default."""
    options = {"max_k": max_k, "min_periods": None, "min_assets": None, "balanced": False}
    call = Call({"returns": returns, **options}, dict.fromkeys(options) | {"returns": ("T", "N")})
    with warnings.catch_warnings(action="ignore"):  # Counting gives the same ones.
        inspect_panel(call)
    return call.arguments["returns"].shape


def review_counts(call: Call, result: Any) -> None:
    """Raise if no criterion has a result, and label the criteria."""
    names = getattr(result, "methods", None) or (result.method,)
    codes = [Status(code) for code in np.ravel(result.status)]
    if not any(code.has_result for code in codes):
        advice = " Here, lower max_k." if codes[0] == Status.TOO_LITTLE_DATA else ""
        raise ValueError(f"{names[0]}: {codes[0].message}{advice}")
    for code in sorted(set(codes) - {Status.OK}):
        hit = ", ".join(
            name for name, status_code in zip(names, codes, strict=True) if status_code == code
        )
        warn(f"{hit}{'' if code.has_result else ' (shown as -1)'}: {code.message}")
    if call.labels:
        call.labels["count"] = pd.RangeIndex(len(result.criterion), name="k")
        call.labels["method"] = pd.Index(names, name="method")
