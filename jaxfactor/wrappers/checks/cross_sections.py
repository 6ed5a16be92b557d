"""Checks of cross-section models and of sorted factors."""

from collections.abc import Callable
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from jaxfactor.kernels.estimators.fundamental import cross_section_model, groups_of
from jaxfactor.kernels.estimators.priors import is_short_history
from jaxfactor.kernels.model.status import Status
from jaxfactor.tables.exposures import convert_exposures
from jaxfactor.tables.messages import name_some, warn
from jaxfactor.wrappers.calls import padding
from jaxfactor.wrappers.calls.call import Call
from jaxfactor.wrappers.calls.public import Checks
from jaxfactor.wrappers.checks.lagged import (
    blank_across_holes,
    empty_periods,
    is_staged,
    name_added_factors,
)
from jaxfactor.wrappers.checks.naming import warn_of
from jaxfactor.wrappers.checks.returns import (
    inspect_returns,
)


def inspect_exposures(call: Call) -> Call:
    """Check the returns, the regression weights and the industry dummies."""
    call = blank_across_holes(inspect_returns(call), call.arguments["lag"])
    weights, industries = call.arguments["weights"], call.arguments["industries"]
    if "weights" in call.gaps and (weights < 0).any():
        negative = (weights < 0).reshape(-1, weights.shape[-1]).any(axis=0)
        raise ValueError(f"weights is negative for {name_some(negative, call.labels.get('N'))}.")
    groups = groups_of(industries)
    if (call.arguments["market"] or len(groups) > 1) and "exposures" in call.gaps:
        for first, end in pairwise(accumulate(groups, initial=0)):
            if (np.abs(call.arguments["exposures"][..., first:end].sum(axis=-1) - 1) > 1e-6).any():
                which = f"exposures {first + 1} to {end}" if first else f"first {end} exposures"
                raise ValueError(
                    f"With a market or two classifications, each asset's {which} must sum to one."
                )
    return name_added_factors(call, call.arguments)


def _staged_kernel(call: Call) -> Callable[..., Any] | None:
    if not is_staged(call, call.arguments["exposures"]):
        return None
    return partial(cross_section_model, is_complete=not call.gaps["exposures"])


def _warn_of_exact_fits(call: Call, model: Any) -> None:
    seen = (
        ~np.isnan(call.arguments["returns"])
        & (model.total_variance != 0)
        & (model.observations > 0)
    )
    if model.exposures is not None and (call.gaps["exposures"] or call.arguments["lag"]):
        seen &= ~np.isnan(model.exposures[:, :, 0])
    groups = groups_of(call.arguments["industries"])
    constraints = len(groups if call.arguments["market"] else groups[1:])
    free = (~np.isnan(model.factors)).sum(axis=1) - constraints
    exact = model.periods_used & (seen.sum(axis=1) <= free)
    message = (
        "The fit is exact by construction in {count} with no more assets than factors: {names}."
    )
    warn_of(call, "T", exact, message)
    if not exact.any() and np.nanmax(model.r_squared, initial=0) > 1 - 1e-6:
        exposed = np.nan_to_num(model.loadings) != 0
        alone = exposed[:, exposed.sum(axis=0) == 1].any(axis=1)
        message = "The fit is exact by construction for {count} with a factor to itself: {names}."
        warn_of(call, "N", alone, message)


def _warn_of_priors(call: Call, model: Any) -> None:
    is_kept, latest = ~np.isnan(model.residual_variance), call.arguments["latest"]
    is_new = is_short_history(model.observations)
    message = "Moved the residual risk of {count} with few periods toward the typical one: {names}."
    warn_of(call, "N", is_kept & is_new, message)
    if latest is None:
        latest = given[-1] if (given := call.arguments["exposures"]).ndim == 3 else given
    is_filled = np.isnan(latest).any(axis=1) & ~np.isnan(model.loadings).any(axis=1)
    message = "Gave {count} the other assets' mean for a missing latest exposure: {names}."
    warn_of(call, "N", is_filled, message)


def review_cross_sections(call: Call, model: Any) -> None:
    """Name the assets and dates that were left out or flagged."""
    if model.status == Status.COLLINEAR:
        raise ValueError(
            "The exposures are collinear in every period, or outnumber the assets. A constant "
            "beside industry dummies is the usual cause: pass market=True instead. Another is an "
            "asset that is alone in both its sector and its country."
        )
    if model.status != Status.OK:
        raise ValueError(
            "No asset has enough periods with both a return and exposures. Lower min_periods."
        )
    message = "Left out {count} with too few periods that have a return and exposures: {names}."
    warn_of(call, "N", np.isnan(model.alpha), message)
    _warn_of_priors(call, model)
    warn_of(
        call,
        "N",
        model.total_variance == 0,
        "Gave no weight to {count} whose return is constant: {names}.",
    )
    message = (
        "Flagged {count} with an empty industry or collinear exposures, where the factors that "
        "cannot be told apart are NaN: {names}."
    )
    warn_of(call, "T", model.flagged_periods, message)
    empty = empty_periods(call, model)
    warn_of(
        call, "T", empty, "Left out {count} in which no asset has a return and exposures: {names}."
    )
    _warn_of_exact_fits(call, model)
    if np.isnan(model.factor_weights).all():
        warn(
            "The latest exposures are missing or collinear, so factor_weights are NaN. If one is "
            "missing for every asset, so are the risks: pass latest."
        )


def inspect_sort(call: Call) -> Call:
    """Keep a lag from reaching across a hole in the dates."""
    return blank_across_holes(call, call.arguments["lag"])


def review_sort(call: Call, factor: Any) -> None:
    """Name the periods after the lag that have no return."""
    blank = np.isnan(factor.returns)
    blank[: call.arguments["lag"]] = False
    warn_of(
        call,
        "T",
        blank,
        "The factor is NaN in {count} with an empty side or tied breakpoints: {names}.",
    )


CROSS_SECTION_MODEL = Checks(
    convert=convert_exposures,
    inspect=inspect_exposures,
    in_stages=_staged_kernel,
    padding=padding.pad_periods_at_start,
    review=review_cross_sections,
)
SORTED_FACTOR = Checks(inspect=inspect_sort, review=review_sort)
