"""What is particular to cross-section models and sorts: checks before, and warnings after."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxfactor.estimators.fundamental import in_stages
from jaxfactor.frames.call import Call
from jaxfactor.frames.fits import inspect_returns, warn_of
from jaxfactor.frames.lags import blank_across_holes
from jaxfactor.model.status import Status
from jaxfactor.runtime.plan import Path, path
from jaxfactor.tables.messages import name_some, warn

_LARGE_HISTORY = 2**21  # Cells.


def is_staged(call: Call, history: np.ndarray) -> bool:
    """Whether a call is large enough to compile in parts, and to leave its history on the host."""
    is_large = history.ndim == 3 and history.size >= _LARGE_HISTORY
    return call.on_host and is_large and path() is not Path.ACCELERATOR


def add_market_label(call: Call) -> None:
    """Name the factor that `market` adds."""
    if "K" in call.labels:
        call.labels["K"] = pd.Index(["market", *call.labels["K"]])


def inspect_exposures(call: Call) -> None:
    """Check what only the host can name."""
    weights, industries = call.arguments["weights"], call.arguments["industries"]
    if "returns" in call.gaps:
        inspect_returns(call)
    blank_across_holes(call, call.arguments["lag"])
    if (
        "weights" in call.gaps
        and (negative := (weights < 0).reshape(-1, weights.shape[-1]).any(axis=0)).any()
    ):
        raise ValueError(f"weights is negative for {name_some(negative, call.labels.get('N'))}.")
    if is_staged(call, call.arguments["exposures"]):
        call.kernel = partial(in_stages, is_complete=not call.gaps["exposures"])
    if call.arguments["market"]:
        add_market_label(call)
        if industries and "exposures" in call.gaps:
            sums = call.arguments["exposures"][..., :industries].sum(axis=-1)
            if (np.abs(sums - 1) > 1e-6).any():
                raise ValueError(
                    f"With a market, each asset's first {industries} exposures must sum to one."
                )


def _warn_of_exact_fits(call: Call, model: Any) -> None:
    seen = ~np.isnan(call.given["returns"]) & (model.total_variance != 0) & (model.observations > 0)
    if model.exposures is not None and (call.gaps["exposures"] or call.arguments["lag"]):
        seen &= ~np.isnan(model.exposures[:, :, 0])
    constraints = int(bool(call.arguments["market"] and call.arguments["industries"]))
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


def review_cross_sections(call: Call, model: Any) -> None:
    """Name the assets and dates that were left out or flagged."""
    if model.status == Status.COLLINEAR:
        raise ValueError(
            "The exposures are collinear in every period, or outnumber the assets. A constant "
            "beside industry dummies is the usual cause: pass market=True instead."
        )
    if model.status != Status.OK:
        raise ValueError(
            "No asset has enough periods with both a return and exposures. Lower min_periods."
        )
    message = "Left out {count} with too few periods that have a return and exposures: {names}."
    warn_of(call, "N", model.observations == 0, message)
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
    empty = ~model.periods_used & ~model.flagged_periods
    periods_lost_to_lag = max(call.arguments["lag"] or 0, int(call.arguments["latest"] is not None))
    empty[:periods_lost_to_lag] = False
    warn_of(
        call, "T", empty, "Left out {count} in which no asset has a return and exposures: {names}."
    )
    _warn_of_exact_fits(call, model)
    if np.isnan(model.factor_weights).all():
        warn("The latest exposures are missing or collinear, so factor_weights are NaN.")


def inspect_sort(call: Call) -> None:
    """Keep a lag from reaching across a hole in the dates."""
    blank_across_holes(call, call.arguments["lag"])
    call.pad_assets()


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
