"""What a single fit warns of about its assets, in a form that many windows can carry."""

from enum import IntFlag
from typing import Any

from jaxtyping import UInt16

from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.status import Status

FEW_PERIODS = 24  # With fewer, a variance is off by a factor of two one time in twenty.
_WANDERING = 200  # Steps of `hfa_x`. Round-off has been seen to move only fits that take more.


class Concern(IntFlag):
    """The kinds of trouble with an asset, each with its own bit."""

    LEFT_OUT = 1
    CONSTANT = 2
    HEYWOOD = 4
    HEYWOOD_PERIOD = 8
    SHORT_HISTORY = 16
    NOT_TRADING = 32
    NO_WEIGHT = 64
    WANDERED = 128
    STALE = 256
    NO_FORECAST = 512
    UNTRACKED = 1024


def flagged(concern: Concern, holds: Any) -> Any:
    """The concern's bit wherever it holds, in a NumPy or JAX array."""
    return holds.astype("uint16") * int(concern)


def has_wandered(model: FactorModel) -> Any:
    """Whether a fit of `hfa_x` may be one of several fixed points, chosen by round-off."""
    is_plain = True if model.safeguarded is None else model.safeguarded ^ True
    return (model.iterations > _WANDERING) & model.converged & is_plain & (model.method == "hfa_x")


def concerns_of(model: FactorModel) -> UInt16[Any, "... N"]:
    """Each asset's concerns, in a model or a batch of them."""
    flags = flagged(Concern.LEFT_OUT, model.observations == 0)
    flags |= flagged(Concern.CONSTANT, model.total_variance == 0)
    if model.heywood_assets is not None:
        flags |= flagged(Concern.HEYWOOD, model.heywood_assets)
    if model.heywood_periods is not None:
        flags |= flagged(Concern.HEYWOOD_PERIOD, model.heywood_periods.any(axis=-1, keepdims=True))
    if model.stale_assets is not None:
        flags |= flagged(Concern.STALE, model.stale_assets)
    if model.method == "hfa_x":
        flags |= flagged(Concern.WANDERED, has_wandered(model))[..., None]
    return flags * (model.status < int(Status.TOO_LITTLE_DATA))[..., None].astype("uint16")
