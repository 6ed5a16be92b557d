"""Running a user's rule on each fold, as their own kind of table or in one batch."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxfactor.kernels.risk import holdout
from jaxfactor.kernels.runtime.compiling import Compiled
from jaxfactor.kernels.runtime.plan import halving_memory
from jaxfactor.kernels.runtime.precision import is_tracing
from jaxfactor.kernels.runtime.tracing import traced_anew
from jaxfactor.tables.messages import each_warning_once, name_some
from jaxfactor.wrappers.calls.call import Call
from jaxfactor.wrappers.calls.unlabel import labels_of_tracers
from jaxfactor.wrappers.windows.declared import is_compiled
from jaxfactor.wrappers.windows.host_results import as_weights
from jaxfactor.wrappers.windows.one_by_one import in_order, on_users_table

_holdout = Compiled(holdout.holdout_volatility, static_argnums=2)


def _chosen_by_fold(rule: Callable[[Any], Any], call: Call, folds: int) -> list[Any]:
    """Each fold's weights."""
    returns, labels = call.arguments["returns"], call.labels
    table: Any = pd.DataFrame(returns, labels["T"], labels["N"]).iloc if labels else returns

    fitted = holdout.folds_of(len(returns), folds)[0]

    def choose(fold: int) -> np.ndarray:
        with on_users_table(is_first=not fold):
            weights = rule(table[fitted[fold]])
        return as_weights(weights, labels.get("N"), returns.shape[1])

    with each_warning_once():
        return [choose(fold) for fold in in_order(folds, "folds", show=False)]


def _deviation(chosen: list[np.ndarray], call: Call, folds: int) -> Any:
    returns, labels = call.arguments["returns"], call.labels
    fitted, held = holdout.folds_of(len(returns), folds)
    weights: Any = np.array(chosen, returns.dtype)
    is_absent = np.stack([np.isnan(returns[rows]).all(axis=0) for rows in fitted])
    if (lacking := (~np.isfinite(weights) & ~is_absent).any(axis=0)).any():
        names = name_some(lacking, labels.get("N"))
        raise ValueError(f"rule gave no weights for some fold: they are not finite for {names}.")
    weights = np.where(np.isfinite(weights), weights, 0)
    return holdout.deviation_of(weights, returns[held])


def _in_one_batch(rule: Callable[[Any], Any], call: Call, folds: int) -> Any:
    panel = call.arguments["returns"]
    shape = jax.ShapeDtypeStruct((len(panel) - len(panel) // folds, panel.shape[1]), panel.dtype)
    with labels_of_tracers({"N": call.labels["N"]} if call.labels else {}):
        program = traced_anew(rule, shape)
    if getattr(program.steps.shapes, "shape", None) != panel.shape[1:]:
        raise ValueError(f"rule must give one weight for each of the {panel.shape[1]:,} assets.")
    return halving_memory(lambda _: _holdout(program, panel, folds))


def volatility_of_rule(rule: Callable[[Any], Any], call: Call, folds: int) -> Any:
    """The held-out volatility."""
    if is_compiled(rule) or not call.on_host or is_tracing():
        return _in_one_batch(rule, call, folds)
    return _deviation(_chosen_by_fold(rule, call, folds), call, folds)
