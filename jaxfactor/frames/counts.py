"""What is particular to counting factors, and the choice of k for an estimator."""

import warnings
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxfactor.api.wrapping import public
from jaxfactor.frames.call import Call
from jaxfactor.frames.fits import warn_of
from jaxfactor.frames.host_data import warn_if_not_returns
from jaxfactor.frames.messages import FactorWarning, warn
from jaxfactor.model.status import Status
from jaxfactor.selection import count
from jaxfactor.selection.limits import DEFAULT_MAX_K, largest_max_k

_WIDE_ENOUGH = 100  # From this many assets, padding changes no limit on max_k.


def _inspect(call: Call) -> None:
    if "returns" not in call.gaps:
        return
    returns, options = call.arguments["returns"], call.arguments
    warn_if_not_returns(returns)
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


def _review(call: Call, result: Any) -> None:
    names = getattr(result, "methods", None) or (result.method,)
    codes = [Status(code) for code in np.ravel(result.status)]
    if not any(code.has_result for code in codes):
        advice = " Here, lower max_k." if codes[0] == Status.TOO_LITTLE_DATA else ""
        raise ValueError(f"{names[0]}: {codes[0].message}{advice}")
    for code in sorted(set(codes) - {Status.OK}):
        hit = ", ".join(name for name, own in zip(names, codes, strict=True) if own == code)
        warn(f"{hit}{'' if code.has_result else ' (shown as -1)'}: {code.message}")
    if call.labels:
        call.labels["count"] = pd.RangeIndex(len(result.criterion), name="k")
        call.labels["method"] = pd.Index(names, name="method")


count_factors = public(count.count_factors, prepare=_inspect, review=_review)
compare_counts = public(count.compare_counts, prepare=_inspect, review=_review)


def automatic_count(returns: Any, options: dict[str, Any]) -> Any:
    """ED on the matrix that an estimator's options imply, or `er` where the panel is too small."""
    if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves((returns, options))):
        raise TypeError(
            'k="auto" needs NumPy or pandas input, since k sets the shape of the result. '
            "Call count_factors first."
        )
    names = ("gamma", "standardize", "min_periods", "min_assets")
    shared = {name: options[name] for name in names if options.get(name) is not None}
    is_small = np.ndim(returns) == 2 and largest_max_k("ed", np.shape(returns), True) < 3
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FactorWarning)  # The fit gives the same ones.
        return count_factors(returns, method="er" if is_small else "ed", **shared)


def resolve_k(arguments: dict[str, Any]) -> None:
    """Replace `k="auto"` by the count."""
    if isinstance(arguments["k"], str) and arguments["k"] == "auto":
        arguments["k"] = automatic_count(arguments["returns"], arguments).k
