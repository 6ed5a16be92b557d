"""What is particular to estimators: inspecting a host panel, and reporting on its fit."""

import numpy as np

from jaxfactor.frames.call import Call
from jaxfactor.frames.host_data import warn_if_not_returns
from jaxfactor.frames.zeros import drop_filled_zeros
from jaxfactor.model.axes import noun
from jaxfactor.model.concerns import has_wandered
from jaxfactor.model.factor_model import FactorModel
from jaxfactor.model.screening import check_sizes, most_factors
from jaxfactor.model.status import Status
from jaxfactor.tables.messages import counted, name_some, warn

WANDERED = (
    "hfa_x took so many steps that it may have several solutions, between which round-off chooses. "
    "Pass prior=3, or use hfa."
)
_WEIGHTS = {"period_weights": "T", "asset_weights": "N"}


def check_weights(call: Call) -> None:
    """Refuse negative weights on periods or assets."""
    for name, axis in _WEIGHTS.items():
        if name in call.gaps and (negative := call.arguments[name] < 0).any():
            raise ValueError(
                f"{name} is negative for {name_some(negative, call.labels.get(axis))}."
            )


def wanted(call: Call, name: str) -> np.ndarray | bool:
    """What the user did not leave out on purpose, by a weight of zero."""
    weights = call.given.get(name)
    return True if weights is None else weights > 0


def inspect_returns(call: Call) -> None:
    """What every fit to a whole sample asks of host returns."""
    warn_if_not_returns(call.arguments["returns"])
    drop_filled_zeros(call)


def inspect_panel(call: Call) -> None:
    """Send a host panel without gaps, empty rows and columns aside, down the path with no masks."""
    if "returns" not in call.gaps:
        return
    check_sizes(call.arguments["returns"].shape, call.arguments["k"] or 0)
    inspect_returns(call)
    returns, k = call.arguments["returns"], call.arguments["k"] or 0
    check_weights(call)
    balanced = not call.gaps["returns"]
    if call.on_host and not balanced:
        present = ~np.isnan(returns)
        periods, assets = present.any(axis=1), present.any(axis=0)
        shape = (int(periods.sum()), int(assets.sum()))
        balanced = np.count_nonzero(present) == shape[0] * shape[1] and k <= most_factors(shape)
        if balanced:
            call.keep("T", periods)
            call.keep("N", assets)
    call.arguments["balanced"] = balanced
    call.pad_assets(0 if balanced else None)  # A constant asset has no weight.


def warn_of(call: Call, axis: str, chosen: np.ndarray | None, message: str) -> None:
    """Warn of what a mask or positions choose. The message has places for `count` and `names`."""
    if chosen is not None and chosen.dtype == bool:
        chosen = np.flatnonzero(chosen)
    if chosen is not None and len(chosen):
        names = name_some(chosen, call.labels.get(axis))
        warn(message.format(count=counted(len(chosen), noun(axis)), names=names))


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
        (model.observations == 0) & wanted(call, "asset_weights"),
        "Left out {count} with too few periods (min_periods), as NaN in the result: {names}.",
    )
    warn_of(
        call,
        "T",
        ~model.periods_used & wanted(call, "period_weights"),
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
    if has_wandered(model):
        warn(WANDERED)
    if status != Status.OK:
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
