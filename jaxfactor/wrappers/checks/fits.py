"""Checks of the latent estimators and of `risk_model`."""

import numpy as np

from jaxfactor.kernels.estimators.risk_model import without_unused_factors
from jaxfactor.kernels.model.concerns import has_wandered
from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.screening import check_sizes
from jaxfactor.kernels.model.status import Status
from jaxfactor.tables.messages import name_some, warn
from jaxfactor.wrappers.calls import padding
from jaxfactor.wrappers.calls.call import Call
from jaxfactor.wrappers.calls.public import Checks
from jaxfactor.wrappers.checks.naming import warn_of
from jaxfactor.wrappers.checks.returns import (
    inspect_returns,
    with_balance,
)
from jaxfactor.wrappers.checks.weights import check_weights, has_weight

STALE = (
    "Raised the risk of {count} whose price is often unchanged, as a stale one is, toward that of "
    "the typical asset: {names}. For a cash fund, give its yield as its return."
)
WANDERED = (
    "hfa_x took so many steps that it may have several solutions, between which round-off chooses. "
    "Pass prior=3, or use hfa."
)


def inspect_panel(call: Call) -> Call:
    """Check a pandas or NumPy panel, and send one without gaps down the path with no masks."""
    if "returns" not in call.gaps:
        return call
    check_sizes(call.arguments["returns"].shape, call.arguments.get("k") or 0)
    return with_balance(check_weights(inspect_returns(call)))


def trim_risk_model(call: Call, model: FactorModel) -> FactorModel:
    """Without a k, the kernel gives as many factors as the shape allows, and uses some."""
    return without_unused_factors(model) if call.arguments["k"] is None else model


def _shortest_histories(call: Call, model: FactorModel) -> str:
    counts = np.where(model.observations > 0, model.observations, np.inf)
    shortest = np.argsort(counts, kind="stable")[:3]
    shortest = shortest[counts[shortest] < model.observations.max()]
    if not len(shortest):
        return ""
    names = name_some(shortest, call.labels.get("N"))
    return f" The shortest histories, from {counts.min():.0f} periods, are those of {names}."


def review_fit(call: Call, model: FactorModel) -> None:
    """Raise if there is no result, and warn once of each kind of trouble."""
    status = Status(int(model.status))
    if not status.has_result:
        raise ValueError(f"{model.method}: {status.message}")
    warn_of(
        call,
        "N",
        (model.observations == 0) & has_weight(call, "asset_weights"),
        "Left out {count} with too few periods (min_periods), as NaN in the result: {names}.",
    )
    warn_of(
        call,
        "T",
        ~model.periods_used & has_weight(call, "period_weights"),
        "Left out {count} with too few assets (min_assets), as NaN in the factors: {names}.",
    )
    warn_of(
        call,
        "N",
        model.total_variance == 0,
        "Gave no weight to {count} whose return is constant, as a stale price makes it: {names}.",
    )
    for axis, flags in (("N", model.heywood_assets), ("T", model.heywood_periods)):
        warn_of(
            call,
            axis,
            flags,
            "Heywood case: the residual variance of {count} fell to its floor, so a factor fits "
            "little else: {names}. Lower k, or look for duplicates and outliers there.",
        )
    warn_of(call, "N", model.stale_assets, STALE)
    if has_wandered(model):
        warn(WANDERED)
    if status not in (Status.OK, Status.HEYWOOD):
        stalled = status in (Status.MAX_ITER, Status.DIVERGED)
        warn(f"{model.method}: {status.message}{_shortest_histories(call, model) * stalled}")


def review_mimicking_weights(call: Call, weights: np.ndarray) -> None:
    """Warn where scaling to a sum of one has blown up a long-short portfolio."""
    if call.arguments["sum_to_one"]:
        warn_of(
            call,
            "K",
            ~(np.nansum(np.abs(weights), axis=0) < 5),
            "The weights of {count} nearly cancel, as a long-short factor's do, so scaling them to "
            "sum to one is unstable: {names}. Leave sum_to_one unset for unit exposure.",
        )


LATENT_FIT = Checks(
    inspect=inspect_panel, padding=padding.pad_trimmed_panel, review=review_fit, pads_windows=True
)
RISK_MODEL = LATENT_FIT._replace(finish=trim_risk_model)
MIMICKING_WEIGHTS = Checks(review=review_mimicking_weights)
