"""Checks of the functions that take returns and observed factors."""

from typing import Any

import numpy as np

from jaxfactor.kernels.model.screening import check_sizes
from jaxfactor.kernels.model.status import Status
from jaxfactor.tables.messages import warn
from jaxfactor.wrappers.calls import padding
from jaxfactor.wrappers.calls.call import Call
from jaxfactor.wrappers.calls.public import Checks
from jaxfactor.wrappers.checks.naming import warn_of
from jaxfactor.wrappers.checks.returns import (
    inspect_returns,
    warn_if_not_returns,
    warn_of_units,
    warn_of_zero_runs,
    with_balance,
)
from jaxfactor.wrappers.checks.weights import check_weights, has_weight

_EQUAL_BETAS = 0.01  # The p-value above which betas are not known to differ.
_LEVEL = 0.05
_UNDEFINED_J = {
    Status.TOO_FEW_ASSETS: "it needs more assets than factors, or the premia fit every mean.",
    Status.MAX_ITER: (
        "the premia did not settle, as when the assets barely load on some factor. Look at the "
        "equal_betas_p_value of fama_macbeth, and leave that factor out."
    ),
}


def _compare_with_factors(call: Call) -> Call:
    """Check the units of the returns against the factors', and name the periods that those lack."""
    returns, factors = call.arguments["returns"], call.arguments["factors"]
    if not call.arguments.get("standardize"):
        warn_of_units(call)
    blank = np.isnan(factors).any(axis=1)
    blank[blank] = ~np.isnan(returns[blank]).all(axis=1)
    if "factors" not in call.realigned:
        warn_of(call, "T", blank, "Left out {count} in which a factor is missing: {names}.")
    return call


def _can_be_inspected(call: Call) -> bool:
    return {"returns", "factors"} <= call.gaps.keys()


def inspect_regression(call: Call) -> Call:
    """Check the returns, factors and weights of a regression on the whole sample."""
    check_weights(call)
    return with_balance(
        _compare_with_factors(inspect_returns(call)) if _can_be_inspected(call) else call
    )


def inspect_changing_regression(call: Call) -> Call:
    """`inspect_regression` with no look-ahead: zeros cannot be judged by how the sample ends."""
    if not _can_be_inspected(call):
        return call
    warn_if_not_returns(call.arguments["returns"])
    warn_of_zero_runs(call, "They count as returns, and understate risk. Make them NaN.")
    return _compare_with_factors(call)


def _collinear_factors(call: Call) -> str:
    factors = call.arguments["factors"]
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
        warn_of(call, "N", np.isnan(result.alpha) & has_weight(call, "asset_weights"), message)
    if getattr(result, "total_variance", None) is not None:
        message = "The return of {count} is constant, as a stale price makes it: {names}."
        warn_of(call, "N", result.total_variance == 0, message)
    if getattr(result, "slopes", None) is not None:
        dropped = np.isnan(result.slopes).any(axis=1) & ~np.isnan(call.arguments["factors"]).any(
            axis=1
        )
        warn_of(call, "T", dropped, "Left out {count} with too few assets: {names}.")
    if result.status != Status.OK:
        warn(Status(int(result.status)).message)


def review_premia(call: Call, premia: Any) -> None:
    """`review_regression`, and then name the factors whose premium the assets cannot show."""
    review_regression(call, premia)
    p_values = premia.equal_betas_p_value[int(call.arguments["intercept"]) :]
    alike = "across assets" if call.arguments["intercept"] else "from zero"
    message = (
        f"The betas on {{count}} do not differ significantly {alike}: {{names}}. Such a factor's "
        "premium is not identified, and can look significant by chance. Go by t_robust at most."
    )
    warn_of(call, "K", p_values > _EQUAL_BETAS, message)


def _warn_of_incomplete_periods(call: Call) -> None:
    gaps = np.isnan(call.arguments["returns"])
    gaps = gaps[:, (~gaps).sum(axis=0) >= call.arguments["factors"].shape[1] + 2].any(axis=1)
    message = "The test needs every asset, and so left out {count} with a gap: {names}."
    warn_of(call, "T", gaps & ~np.isnan(call.arguments["factors"]).any(axis=1), message)


def review_test(call: Call, test: Any) -> None:
    """Name the periods that a joint test lost to gaps, and the assets that it left out."""
    _warn_of_incomplete_periods(call)
    review_regression(call, test)


def review_distance(call: Call, distance: Any) -> None:
    """`review_test`, for a result that has pricing errors in place of alphas."""
    review_test(call, distance)
    if distance.status == Status.OK:
        warn_of(
            call, "N", np.isnan(distance.errors), "Left out {count} with too few periods: {names}."
        )


def review_j_test(call: Call, test: Any) -> None:
    """`review_distance`, with the reasons for which this test alone is undefined."""
    if (reason := _UNDEFINED_J.get(Status(int(test.status)))) is None:
        review_distance(call, test)
        if test.p_value < _LEVEL <= test.p_value_adjusted:
            warn(
                f"p_value is {test.p_value:.2g}, but {test.periods} periods are too few for it "
                f"with these assets and lags. Go by p_value_adjusted, {test.p_value_adjusted:.2g}."
            )
    else:
        _warn_of_incomplete_periods(call)
        warn(f"The test is undefined: {reason}")


def inspect_components(call: Call) -> Call:
    """Check the returns that `three_pass` takes its principal components from."""
    check_sizes(call.arguments["returns"].shape, call.arguments["k"])
    return with_balance(inspect_returns(call))


def review_three_pass(call: Call, result: Any) -> None:
    """Name the assets that were left out, and the factors that have no premium."""
    if Status(int(result.status)) == Status.RANK_DEFICIENT:
        raise ValueError("The rank of the returns is below k. Lower it.")
    require_result(call, result)
    counts = (~np.isnan(call.arguments["returns"])).sum(axis=0)
    is_short = counts < max(call.arguments["k"] + 2, call.arguments["min_periods"] or 0)
    warn_of(call, "N", is_short, "Left out {count} with too few periods (min_periods): {names}.")
    message = "The premium is NaN for {count} that is constant or has too few periods: {names}."
    warn_of(call, "K", np.isnan(result.premia), message)
    if result.status != Status.OK:
        warn(Status(int(result.status)).message)


REGRESSION = Checks(inspect=inspect_regression, review=review_regression)
FAMA_MACBETH = REGRESSION._replace(padding=padding.pad_cross_sections, review=review_premia)
TIME_SERIES_MODEL = REGRESSION._replace(padding=padding.pad_start, pads_windows=True)
CHANGING_REGRESSION = Checks(inspect=inspect_changing_regression)
JOINT_TEST = REGRESSION._replace(padding=padding.pad_periods_at_end, review=review_test)
HJ_DISTANCE = JOINT_TEST._replace(review=review_distance)
J_TEST = JOINT_TEST._replace(review=review_j_test)
THREE_PASS = Checks(inspect=inspect_components, padding=padding.pad_panel, review=review_three_pass)
FACTORS_ALONE = Checks(
    inspect=check_weights, padding=padding.pad_periods_at_end, review=require_result
)
