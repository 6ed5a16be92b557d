"""Saying which bounds, limits and caps no portfolio can meet."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxfactor.kernels.risk import allocation
from jaxfactor.kernels.risk.covariance import FactorCovariance, multiply
from jaxfactor.kernels.runtime.compiling import Compiled
from jaxfactor.kernels.runtime.precision import own_precision
from jaxfactor.tables.messages import name_some

BOUNDS = {"lower": -np.inf, "upper": np.inf}  # With the value that stands for none.
LIMITS = {"exposure_lower": -np.inf, "exposure_upper": np.inf}
CAPS = ("max_leverage", "max_turnover", "max_volatility")

Terms = Mapping[str, Any]
Labels = Mapping[str, pd.Index]


def sides(terms: Terms, names: Mapping[str, float], applies: np.ndarray) -> list[np.ndarray]:
    """A lower and an upper limit as arrays. A single number binds wherever it `applies`."""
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


def _constraints(terms: Terms, is_held: np.ndarray, labels: Labels) -> dict[str, tuple]:
    """Each limit and linear cap by its description, as a row and its least and most values.

    The unknowns are the weights, and then bounds on their sizes and on those of their trades.
    """
    found, (zeros, ones) = {}, np.repeat([[0.0], [1.0]], is_held.sum(), axis=1)
    if terms.get("exposures") is not None:
        rows = np.nan_to_num(terms["exposures"][is_held].T.astype(float))
        least, most = sides(terms, LIMITS, np.ones(len(rows), bool))
        names = labels.get("E", [f"exposure {j}" for j in range(len(rows))])
        for j in np.flatnonzero(np.isfinite(least) | np.isfinite(most)).tolist():
            size = max(np.abs(rows[j]).max(), np.finfo(float).tiny ** 0.25)
            row = np.concatenate([rows[j] / size, zeros, zeros])
            span = f"{names[j]} from {least[j]:.4g} to {most[j]:.4g}"
            found[span] = row, least[j] / size, most[j] / size
    if (cap := terms.get("max_leverage")) is not None:
        found[f"max_leverage of {cap:.4g}"] = np.concatenate([zeros, ones, zeros]), 0, cap
    if (cap := terms.get("max_turnover")) is not None:
        sizes = np.abs(_previous(terms, is_held))
        note = "" if sizes.any() else " from cash, as there is no previous"
        if (forced := sizes[~is_held].sum()) > 0:
            note = f", of which {forced:.4g} goes to selling what can no longer be held"
        row = np.concatenate([zeros, zeros, ones])
        found[f"max_turnover of {cap:.4g}{note}"] = row, -np.inf, cap - forced
    return found


def _previous(terms: Terms, is_held: np.ndarray) -> np.ndarray:
    given = terms.get("previous")
    return np.zeros(len(is_held)) if given is None else np.nan_to_num(given)


def _of_limits(terms: Terms, is_held: np.ndarray, labels: Labels) -> str | None:
    """Some limits and linear caps that no portfolio meets, of which none can be spared."""
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    if terms.get("exposures") is not None:
        least, most = sides(terms, LIMITS, np.ones(terms["exposures"].shape[1], bool))
        if (crossed := least > most).any():
            names = name_some(crossed, labels.get("E"))
            return f"exposure_lower is above exposure_upper for {names}"
    if not (constraints := _constraints(terms, is_held, labels)):
        return None
    count, previous = int(is_held.sum()), _previous(terms, is_held)[is_held]
    lower, upper = (side[is_held] for side in sides(terms, BOUNDS, is_held))
    bounds = Bounds(np.pad(lower, (0, 2 * count)), np.append(upper, np.full(2 * count, np.inf)))
    signs = [[1, 1, 0], [-1, 1, 0], [1, 0, 1], [-1, 0, 1]]
    centres = np.concatenate([np.zeros(2 * count), previous, -previous])
    always = [
        LinearConstraint(np.repeat([1, 0, 0], count), terms["budget"], terms["budget"]),
        LinearConstraint(sparse.kron(signs, sparse.identity(count, float)), centres),
    ]

    def is_met(chosen: list[str]) -> bool:
        limits = [LinearConstraint(*constraints[name]) for name in chosen]
        return bool(milp(np.zeros(3 * count), bounds=bounds, constraints=always + limits).success)

    if is_met(needed := list(constraints)):
        return None
    for name in constraints:
        if not is_met(others := [other for other in needed if other != name]):
            needed = others
    return f"with a budget of {terms['budget']:g} and the bounds, none has {' and '.join(needed)}"


@Compiled
def _least_volatility(risk: Any, mandate: allocation.Mandate, previous: Any, is_held: Any) -> Any:
    weights = allocation.optimal_weights(risk, mandate, previous, ~is_held)
    active = jnp.nan_to_num(weights if mandate.benchmark is None else weights - mandate.benchmark)
    return jnp.sqrt(jnp.nansum(active * multiply(risk, active)))


def _of_volatility(terms: Terms, is_held: np.ndarray, model: Any) -> str | None:
    """The cap on volatility, if the other terms allow none so low."""
    aims = ("means", "cost", "risk_aversion", "max_volatility")
    names = [name for name in allocation.Mandate._fields if name not in aims]
    given = {x: np.asarray(terms[x], float) for x in names if terms.get(x) is not None}
    parts = model.loadings, model.factor_covariance, model.residual_variance
    risk = FactorCovariance(*(np.asarray(part, float) for part in parts))
    with own_precision(np.dtype(float)):
        mandate = allocation.Mandate(**given)
        least = float(_least_volatility(risk, mandate, _previous(terms, is_held), is_held))
    if not least > terms["max_volatility"]:
        return None
    others = "".join(f", {name}" for name in (*CAPS[:2], "exposures") if name in given)
    return (
        f"max_volatility is {terms['max_volatility']:.4g} for one period, but the least that the "
        f"budget{others} and the bounds allow is {least:.4g}"
    )


def conflict(terms: Terms, is_held: np.ndarray, labels: Labels, model: Any) -> str | None:
    """Why no weights on the assets that can be held meet some terms, or None if some do."""
    if (absent := getattr(model, "periods_absent", None)) is not None:
        own = [name for name in BOUNDS if np.ndim(terms.get(name, 0))]
        terms = {**terms, **{name: np.where(absent > 0, np.nan, terms[name]) for name in own}}
    reason = _of_bounds(terms, is_held, labels) or _of_limits(terms, is_held, labels)
    if reason is None and terms.get("max_volatility") is not None:
        return _of_volatility(terms, is_held, model)
    return reason
