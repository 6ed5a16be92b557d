"""Checks of the functions that take a latent model and the returns that it was fitted to."""

from typing import Any

import numpy as np

from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.status import Status
from jaxfactor.kernels.pricing.latent_noise import has_other_weights
from jaxfactor.tables.messages import name_some, warn
from jaxfactor.wrappers.calls.call import Arguments, Call
from jaxfactor.wrappers.calls.public import Checks
from jaxfactor.wrappers.checks.naming import warn_of
from jaxfactor.wrappers.checks.weights import check_weights

_METHODS = ("pca", "rp_pca", "apc", "apc_x", "apc_em", "hfa", "hfa_x", "mlfa")
_OWN_ERRORS = {
    "time_series": " Its own errors are its loadings_se and alpha_se.",
    "cross_section": " Its own t-statistics are its factors_t.",
}


def require_latent(arguments: Arguments) -> Arguments:
    """Refuse a model that the theory does not cover. The model goes first, to set the dates."""
    model = arguments["model"]
    if isinstance(model, FactorModel) and model.method not in _METHODS:
        raise ValueError(
            f"model must be a latent one, from {', '.join(_METHODS[:-1])} or {_METHODS[-1]}, but "
            f"its method is {model.method!r}." + _OWN_ERRORS.get(model.method, " Use bootstrap.")
        )
    return {"model": model, **arguments}


def inspect_spanning(call: Call) -> Call:
    """Refuse a test with no factors on either side."""
    if not call.size("K"):
        raise ValueError(
            "The model has no factors, so it spans nothing. Fit it with k of 1 or more."
        )
    if not call.size("J"):
        raise ValueError("observed has no columns, so there is nothing to test.")
    return check_weights(call)


def _difference_from_fit(call: Call) -> str:
    """How the returns or the weights differ from those that the model was fitted to."""
    model, given = call.arguments["model"], call.arguments["period_weights"]
    used = np.asarray(model.periods_used)
    counts = (~np.isnan(call.arguments["returns"][used])).sum(axis=0)
    if (differs := (model.observations > 0) & (counts != model.observations)).any():
        names = name_some(differs, call.labels.get("N"))
        return f"returns must be those that the model was fitted to, but the gaps differ: {names}."
    weights = np.ones(used.sum()) if given is None else given[used]
    if not (weights > 0).all() or has_other_weights(
        model.factors[used], model.factor_mean, weights / weights.sum()
    ):
        if given is not None:
            return "period_weights must be those that the model was fitted with, and these are not."
        return (
            "The model was fitted with period_weights or a half_life, which it does not keep. Pass "
            "the same period_weights here. A half-life's are 0.5 ** (age / half_life)."
        )
    return (
        "returns must be those that the model was fitted to, in the same units and order, but "
        "these would give other loadings."
    )


def review_errors(call: Call, result: Any) -> None:
    """Raise if there are no numbers to give, and repeat any doubt about the fit."""
    status, model = Status(int(result.status)), call.arguments["model"]
    if status == Status.NOT_ITS_SAMPLE:
        raise ValueError(_difference_from_fit(call))
    if not status.has_result:
        raise ValueError(f"{model.method}: {status.message}")
    if status != Status.OK:
        warn(f"The errors take the fit to be sound, and this one may not be. {status.message}")


def review_spanning(call: Call, test: Any) -> None:
    """`review_errors`, and then name the observed factors that could not be tested."""
    review_errors(call, test)
    message = (
        "The test is undefined for {count}: {names}. A factor must vary, and share k + 2 periods "
        "with a model that leaves some residual."
    )
    warn_of(call, "J", np.isnan(test.p_value), message)


STANDARD_ERRORS = Checks(convert=require_latent, inspect=check_weights, review=review_errors)
SPANNING_TEST = Checks(convert=require_latent, inspect=inspect_spanning, review=review_spanning)
