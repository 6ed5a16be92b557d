"""What is particular to instrumented PCA: checks before, and warnings after."""

from typing import Any

import numpy as np
import pandas as pd

from jaxfactor.estimators.ipca import ipca
from jaxfactor.frames.call import Call
from jaxfactor.frames.cross_sections import is_staged
from jaxfactor.frames.exposures import convert_exposures
from jaxfactor.frames.fits import inspect_returns, warn_of
from jaxfactor.frames.labels import factor_names
from jaxfactor.frames.lags import blank_across_holes
from jaxfactor.model.status import Status
from jaxfactor.tables.messages import name_some, warn


def convert_characteristics(arguments: dict[str, Any]) -> None:
    """As for exposures, but for the options that only those have."""
    converted = dict(arguments)
    convert_exposures(converted, "characteristics")
    converted.pop("industries", None)
    arguments |= converted


def add_factor_labels(call: Call, k: int) -> None:
    """The observed factors keep their names, after the latent ones."""
    if "J" in call.labels:
        names = [*factor_names(k), *call.labels["J"]]
        for name in set(names[:k]) & set(names[k:]):
            raise ValueError(
                f"factors has a column {name}, as a latent factor is named. Rename it."
            )
        call.labels["K"] = pd.Index(names)


def inspect_characteristics(call: Call) -> None:
    """Check what only the host can name."""
    if "returns" in call.gaps:
        inspect_returns(call)
    blank_across_holes(call, call.arguments["lag"])
    add_factor_labels(call, call.arguments["k"])
    if is_staged(call, call.arguments["characteristics"]):
        call.kernel = ipca


def _first_redundant(call: Call, name: str, axis: str) -> str | None:
    columns = call.given.get(name)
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
    empty = ~model.periods_used & ~model.flagged_periods
    periods_lost_to_lag = max(call.arguments["lag"] or 0, int(call.arguments["latest"] is not None))
    empty[:periods_lost_to_lag] = False
    message = "Left out {count} with too few assets, or without an observed factor: {names}."
    warn_of(call, "T", empty, message)
    if np.isnan(model.factor_weights).all():
        warn("The latest characteristics are missing or collinear, so factor_weights are NaN.")
