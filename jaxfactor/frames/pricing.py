"""What is particular to functions of returns and observed factors."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxfactor.frames.call import Call
from jaxfactor.frames.fits import check_weights, inspect_returns, wanted, warn_of
from jaxfactor.frames.host_data import warn_if_not_returns
from jaxfactor.frames.lengths import of_panel
from jaxfactor.frames.zeros import warn_of_zero_runs
from jaxfactor.model.screening import check_sizes
from jaxfactor.model.status import Status
from jaxfactor.tables.messages import warn

_UNIT_MISMATCH = 25  # Percent against decimal is 100, and a stock is a few times a factor.


def _typical_deviation(panel: np.ndarray) -> float:
    sample = panel[:, :: max(1, panel.shape[1] // 32)]
    deviations = [
        np.std(observed) for observed in (x[~np.isnan(x)] for x in sample.T) if len(observed) > 1
    ]
    return float(np.median(deviations)) if deviations else 0.0


def warn_of_units(returns: np.ndarray, factors: np.ndarray) -> None:
    """Percent on one side and decimals on the other scale every beta by 100."""
    assets, common = _typical_deviation(returns), _typical_deviation(factors)
    if assets > 0.5 and 0.002 < common < min(0.15, assets / _UNIT_MISMATCH):
        sides = "returns look like percent and factors like decimals"
    elif 0.5 < common < 15 and 0 < assets < min(0.3, common / (_UNIT_MISMATCH / 2.5)):
        sides = "returns look like decimals and factors like percent"
    else:
        return
    warn(f"The {sides}, which scales the betas by 100. If so, convert one of them.")


def inspect_sample(call: Call, inspect: Callable[[Call], None] = inspect_returns) -> None:
    """Check host returns against their factors, and name the periods that those lack."""
    check_weights(call)
    returns, factors = call.arguments.get("returns"), call.arguments["factors"]
    if returns is None or not {"returns", "factors"} <= call.gaps.keys():
        return
    inspect(call)
    if not call.arguments.get("standardize"):
        warn_of_units(returns, factors)
    blank = np.isnan(factors).any(axis=1) & ~np.isnan(returns).all(axis=1)
    if "factors" not in call.realigned:
        warn_of(call, "T", blank, "Left out {count} in which a factor is missing: {names}.")


def inspect_regression(call: Call, inspect: Callable[[Call], None] = inspect_returns) -> None:
    """`inspect_sample`, and then share compiled programs between widths."""
    inspect_sample(call, inspect)
    if "balanced" in call.arguments and "returns" in call.gaps:
        call.arguments["balanced"] = not call.gaps["returns"]
    call.pad_assets(0 if call.arguments.get("balanced") else None)


def inspect_changing_regression(call: Call) -> None:
    """Each date sees only earlier ones, so zeros cannot be judged by how the sample ends."""

    def inspect(call: Call) -> None:
        warn_if_not_returns(call.arguments["returns"])
        warn_of_zero_runs(call, "They count as returns, and understate risk. Make them NaN.")

    inspect_regression(call, inspect)


def _collinear_factors(call: Call) -> str:
    factors = call.given["factors"]
    values = np.asarray(getattr(factors, "factors", factors), float)
    values = values[~np.isnan(values).any(axis=1)]
    design = np.column_stack([np.ones(len(values)), values])
    design = design / np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)
    weakest = int(np.argmin(np.abs(np.diag(np.linalg.qr(design, "r")))[1:]))
    return f" Look at factor {call.labels.get('K', range(1, values.shape[1] + 1))[weakest]}."


def require_result(call: Call, result: Any) -> None:
    """Raise if there are no numbers to give."""
    status = Status(int(result.status))
    if status == Status.TOO_LITTLE_DATA:
        raise ValueError(
            "Too little data is left: a regression on K factors needs K + 2 periods, or "
            "min_periods, in which an asset and every factor are observed."
        )
    if not (status.has_result or status.is_undefined_test):
        raise ValueError(
            status.message + (_collinear_factors(call) if status == Status.COLLINEAR else "")
        )


def review_regression(call: Call, result: Any) -> None:
    """Name the assets that were left out."""
    require_result(call, result)
    if getattr(result, "alpha", None) is not None:
        message = "Left out {count} with too few periods to fit, as NaN in the result: {names}."
        warn_of(call, "N", np.isnan(result.alpha) & wanted(call, "asset_weights"), message)
    if getattr(result, "total_variance", None) is not None:
        message = "The return of {count} is constant, as a stale price makes it: {names}."
        warn_of(call, "N", result.total_variance == 0, message)
    if getattr(result, "slopes", None) is not None:
        dropped = np.isnan(result.slopes).any(axis=1) & ~np.isnan(call.given["factors"]).any(axis=1)
        warn_of(call, "T", dropped, "Left out {count} with too few assets: {names}.")
    if result.status != Status.OK:
        warn(Status(int(result.status)).message)


def review_test(call: Call, test: Any) -> None:
    """Also name the periods that a joint test lost to gaps."""
    gaps = np.isnan(call.given["returns"])
    gaps = gaps[:, (~gaps).sum(axis=0) >= call.given["factors"].shape[1] + 2].any(axis=1)
    message = "The test needs every asset, and so left out {count} with a gap: {names}."
    warn_of(call, "T", gaps & ~np.isnan(call.given["factors"]).any(axis=1), message)
    review_regression(call, test)


def review_distance(call: Call, distance: Any) -> None:
    """Also name the assets that were left out."""
    review_test(call, distance)
    if distance.status == Status.OK:
        warn_of(
            call, "N", np.isnan(distance.errors), "Left out {count} with too few periods: {names}."
        )


def inspect_components(call: Call) -> None:
    """`inspect_panel`, for returns that come with factors."""
    check_sizes(call.arguments["returns"].shape, call.arguments["k"])
    if "returns" in call.gaps:
        inspect_returns(call)
        call.arguments["balanced"] = not call.gaps["returns"]
    call.pad_assets(0 if call.arguments["balanced"] else None)


def lengthen_components(call: Call) -> None:
    """`of_panel`, unless the lags would then no longer exceed the periods."""
    if (call.arguments["lags"] or 0) < call.periods():
        of_panel(call)


def review_three_pass(call: Call, result: Any) -> None:
    """Name the assets that were left out, and the factors that have no premium."""
    if Status(int(result.status)) == Status.RANK_DEFICIENT:
        raise ValueError("The rank of the returns is below k. Lower it.")
    require_result(call, result)
    counts = (~np.isnan(call.given["returns"])).sum(axis=0)
    is_short = counts < max(call.arguments["k"] + 2, call.arguments["min_periods"] or 0)
    warn_of(call, "N", is_short, "Left out {count} with too few periods (min_periods): {names}.")
    message = "The premium is NaN for {count} that is constant or has too few periods: {names}."
    warn_of(call, "K", np.isnan(result.premia), message)
    if result.status != Status.OK:
        warn(Status(int(result.status)).message)
