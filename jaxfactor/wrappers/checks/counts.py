"""Checks of the criteria for the number of factors."""

from typing import Any

import numpy as np
import pandas as pd

from jaxfactor.kernels.model.status import Status
from jaxfactor.kernels.selection.limits import DEFAULT_MAX_K
from jaxfactor.tables.messages import collected, warn
from jaxfactor.wrappers.calls import padding
from jaxfactor.wrappers.calls.call import Call
from jaxfactor.wrappers.calls.public import Checks
from jaxfactor.wrappers.calls.unlabel import unlabel_panel
from jaxfactor.wrappers.checks.naming import warn_of
from jaxfactor.wrappers.checks.returns import (
    inspect_returns,
    with_balance,
)


class TooLittleDataError(ValueError):
    """Too few assets and periods overlap for any criterion."""


def _without_uncountable(call: Call) -> Call:
    """Leave out, and name, short histories, constant assets and thin periods."""
    returns, options = call.arguments["returns"], call.arguments
    usual_least = min((options["max_k"] or DEFAULT_MAX_K) + 2, len(returns))
    short = (~np.isnan(returns)).sum(axis=0) < max(options["min_periods"] or 0, usual_least)
    constant = ~short & (np.fmax.reduce(returns) == np.fmin.reduce(returns))
    warn_of(call, "N", short, "Left out {count} with too few periods (min_periods): {names}.")
    warn_of(call, "N", constant, "Left out {count} whose return is constant: {names}.")
    returns = returns[:, ~(short | constant)] if (short | constant).any() else returns
    widths = (~np.isnan(returns)).sum(axis=1)
    usual = np.median(widths[widths > 0]) / 10 if widths.any() else 0
    thin = widths < max(options["min_assets"] or usual, 1)
    warn_of(call, "T", thin, "Left out {count} with too few assets (min_assets): {names}.")
    returns = returns[~thin] if thin.any() else returns
    return call.with_data("returns", returns, has_gaps=bool(np.isnan(returns).any()))


def inspect_panel(call: Call) -> Call:
    """Check a pandas or NumPy panel, and leave out what the criteria cannot use."""
    call = inspect_returns(call)
    call = with_balance(_without_uncountable(call) if call.on_host else call)
    if call.arguments.get("method") == "lr" and call.gaps.get("returns"):
        warn("lr uses only the periods in which every asset is observed.")
    return call


def counted_shape(returns: Any, max_k: int | None) -> tuple[int, ...]:
    """The numbers of periods and assets that the criteria see by default, in a DataFrame."""
    call = unlabel_panel(returns).with_arguments(max_k=max_k, min_periods=None, min_assets=None)
    with collected():  # Counting gives the same ones.
        return inspect_panel(call).arguments["returns"].shape


def _method_names(result: Any) -> tuple[str, ...]:
    return getattr(result, "methods", None) or (result.method,)


def review_counts(call: Call, result: Any) -> None:
    """Raise if no criterion has a result, and name those that had trouble."""
    names = _method_names(result)
    codes = [Status(code) for code in np.ravel(result.status)]
    if not any(code.has_result for code in codes):
        if codes[0] == Status.TOO_LITTLE_DATA:
            raise TooLittleDataError(f"{names[0]}: {codes[0].message} Here, lower max_k.")
        raise ValueError(f"{names[0]}: {codes[0].message}")
    for code in sorted(set(codes) - {Status.OK}):
        hit = ", ".join(
            name for name, status_code in zip(names, codes, strict=True) if status_code == code
        )
        warn(f"{hit}{'' if code.has_result else ' (shown as -1)'}: {code.message}")


def _criterion_labels(result: Any) -> dict[str, pd.Index]:
    return {
        "count": pd.RangeIndex(len(result.criterion), name="k"),
        "method": pd.Index(_method_names(result), name="method"),
    }


COUNT = Checks(
    inspect=inspect_panel,
    padding=padding.pad_counted_panel,
    review=review_counts,
    result_labels=_criterion_labels,
)
