"""Saying which bounds and limits no portfolio can meet."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxfactor.tables.messages import name_some

BOUNDS = {"lower": -np.inf, "upper": np.inf}  # With the value that stands for none.
LIMITS = {"exposure_lower": -np.inf, "exposure_upper": np.inf}

Terms = Mapping[str, Any]
Labels = Mapping[str, pd.Index]


def sides(terms: Terms, names: Mapping[str, float], applies: np.ndarray) -> list[np.ndarray]:
    """Both `BOUNDS` or both `LIMITS` as arrays. A single number binds wherever it `applies`."""
    found = []
    for name, none in names.items():
        given = np.asarray(np.nan if terms.get(name) is None else terms[name], float)
        values = given if given.ndim else np.where(applies, given, np.nan)
        found.append(np.where(np.isnan(values), none, values))
    return found


def _of_bounds(terms: Terms, is_held: np.ndarray, labels: Labels) -> str | None:
    (lower, upper), budget = sides(terms, BOUNDS, is_held), terms.get("budget", 1)
    if (unmet := ~is_held & ((lower > 0) | (upper < 0))).any():
        names = name_some(unmet, labels.get("N"))
        return f"the bounds ask for a weight on {names}, which the model left out or gives no risk"
    if (crossed := is_held & (lower > upper)).any():
        return f"lower is above upper for {name_some(crossed, labels.get('N'))}"
    if not is_held.any():
        return "no asset has risk"
    least, most = lower[is_held].sum(), upper[is_held].sum()
    if not least - 1e-12 <= budget <= most + 1e-12:
        wanted = "one" if budget == 1 else f"{budget:g}"
        digits = 4 if min(abs(least - budget), abs(most - budget)) > 1e-3 else 13
        span = f"{least:.{digits}g} and {most:.{digits}g}"
        return f"the bounds let the weights sum to between {span}, not to {wanted}"
    return None


def _of_limits(terms: Terms, is_held: np.ndarray, labels: Labels) -> str | None:
    """Some limits that no portfolio meets, of which none can be spared."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    rows = np.nan_to_num(terms["exposures"][is_held].T.astype(float))
    least, most = sides(terms, LIMITS, np.ones(len(rows), bool))
    if (crossed := least > most).any():
        return f"exposure_lower is above exposure_upper for {name_some(crossed, labels.get('E'))}"
    bounds = Bounds(*(side[is_held] for side in sides(terms, BOUNDS, is_held)))
    sizes = np.maximum(np.abs(rows).max(axis=1), np.finfo(float).tiny ** 0.25)
    budget = LinearConstraint(np.ones((1, rows.shape[1])), terms["budget"], terms["budget"])

    def is_met(chosen: list[int]) -> bool:
        limits = [
            LinearConstraint(rows[[j]] / sizes[j], least[j] / sizes[j], most[j] / sizes[j])
            for j in chosen
        ]
        found = milp(np.zeros(rows.shape[1]), bounds=bounds, constraints=[budget, *limits])
        return bool(found.success)

    needed = np.flatnonzero(np.isfinite(least) | np.isfinite(most)).tolist()
    if is_met(needed):
        return None
    for j in list(needed):
        if not is_met(others := [i for i in needed if i != j]):
            needed = others
    names = labels.get("E", [f"exposure {j}" for j in range(len(rows))])
    spans = [f"{names[j]} from {least[j]:.4g} to {most[j]:.4g}" for j in needed]
    return f"with a budget of {terms['budget']:g} and the bounds, none has {' and '.join(spans)}"


def conflict(terms: Terms, is_held: np.ndarray, labels: Labels) -> str | None:
    """Why no weights on the assets that can be held meet some terms, or None if some do."""
    reason = _of_bounds(terms, is_held, labels)
    if reason is None and terms.get("exposures") is not None:
        return _of_limits(terms, is_held, labels)
    return reason
