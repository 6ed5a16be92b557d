"""Checks of instrumented PCA."""

from typing import Any

import numpy as np

from jaxfactor.kernels.estimators.ipca import fit_ipca
from jaxfactor.kernels.model.status import Status
from jaxfactor.tables.exposures import convert_exposures
from jaxfactor.tables.messages import name_some, warn
from jaxfactor.wrappers.calls import padding
from jaxfactor.wrappers.calls.call import Arguments, Call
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


def convert_characteristics(arguments: Arguments) -> Arguments:
    """Replace labels by dummies, and a long table by a lagged one, as for exposures."""
    converted = convert_exposures(arguments, "characteristics")
    return {name: value for name, value in converted.items() if name != "industries"}


def inspect_characteristics(call: Call) -> Call:
    """Check the returns and the lag, and label the factors."""
    call = blank_across_holes(inspect_returns(call), call.arguments["lag"])
    return name_added_factors(call, call.arguments)


def _first_redundant(call: Call, name: str, axis: str) -> str | None:
    columns = call.arguments.get(name)
    if columns is None:
        return None
    rows = columns.reshape(-1, columns.shape[-1])
    rows = rows[~np.isnan(rows).any(axis=1)]
    if axis == "J" and call.arguments.get("alpha"):
        rows = rows - rows.mean(axis=0)
    gram = rows.T @ rows
    for j in range(len(gram)):
        explained = gram[j, :j] @ np.linalg.lstsq(gram[:j, :j], gram[:j, j])[0]
        if gram[j, j] - explained <= np.finfo(gram.dtype).eps ** 0.7 * gram[j, j]:
            return f"In {name}, {name_some(np.array([j]), call.labels.get(axis))}"
    return None


def require_fit(call: Call, code: Any) -> None:
    """Raise if there is no result, and warn if it is not sound."""
    status = Status(int(code))
    if status == Status.COLLINEAR:
        culprit = _first_redundant(call, "characteristics", "Z") or _first_redundant(
            call, "factors", "J"
        )
        raise ValueError(
            f"{culprit or 'Where there are returns, some characteristic'} is zero, or a mix of the "
            "others. Leave it out. Industry dummies already hold a constant."
        )
    if status == Status.TOO_LITTLE_DATA:
        raise ValueError(
            "Too little data is left: ipca needs two more periods than factors, each with more "
            "than k assets that have a return and every characteristic."
        )
    if not status.has_result:
        raise ValueError(f"ipca: {status.message}")
    if status == Status.MAX_ITER:
        warn("ipca reached max_iter before it converged. Raise max_iter, or lower k.")
    elif status != Status.OK:
        warn(f"ipca: {status.message}")


def review_ipca(call: Call, model: Any) -> None:
    """Name the assets and dates that were left out."""
    require_fit(call, model.status)
    message = "Left out {count} with no period that has a return and every characteristic: {names}."
    warn_of(call, "N", model.observations == 0, message)
    message = (
        "The factors are NaN in {count} whose characteristics cannot tell them apart: {names}."
    )
    warn_of(call, "T", model.flagged_periods, message)
    empty = empty_periods(call, model)
    message = "Left out {count} with too few assets, or without an observed factor: {names}."
    warn_of(call, "T", empty, message)
    if np.isnan(model.factor_weights).all():
        warn("The latest characteristics are missing or collinear, so factor_weights are NaN.")


INSTRUMENTED_FIT = Checks(
    convert=convert_characteristics,
    inspect=inspect_characteristics,
    in_stages=lambda call: fit_ipca if is_staged(call, call.arguments["characteristics"]) else None,
    padding=padding.pad_periods_at_start,
    review=review_ipca,
)
