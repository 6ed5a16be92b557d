"""The report's split-half validation, laid out so that a command waits little for the compiler.

It gives the table of `split_half`, which would compile its draws and scores with the fits.
"""

import threading
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxfactor.api.comparing import spanning_r2
from jaxfactor.api.latent import ESTIMATORS, mlfa
from jaxfactor.kernels.model.lifetimes import filled_zeros
from jaxfactor.kernels.model.options import whole_number
from jaxfactor.kernels.runtime.activity import doing
from jaxfactor.kernels.runtime.compiling import ON_EACH_CORE, ONE_CALL, Compiled
from jaxfactor.kernels.runtime.plan import ExecutionPath, path, path_for
from jaxfactor.kernels.runtime.precision import own_precision
from jaxfactor.kernels.runtime.threads import cores, in_order
from jaxfactor.studies.validation import configured, random_halves, split_half

_HALF_TOL = 1e-4  # The R² are shown to four digits.
_WHOLE_TOL = 1e-10  # The default, as a number, so that the halves' program serves.
_CLEAR_SHARE = 1e-3  # Of the panel's second moment. float32 finds such a factor to five digits.
_LONG = 500  # With fewer periods, float32 saves little, and `hfa_x` can have several solutions.
_MOST_STEPS = 40  # A fit that takes more may have had its solution chosen by round-off.
_COLUMNS = ["mean_r2", "mean_r2_se", "least_r2", "failed"]

Factors = dict[str, list[Any]]  # Each estimator's factors in each half, or None if it failed.


def whole_options(name: str) -> dict[str, float]:
    """The options with which a fit to the whole panel reuses what the validation compiled."""
    return {"tol": _WHOLE_TOL} if name == "mlfa" else {}


def suits_float32(returns: pd.DataFrame, k: int, eigenvalues: pd.Series) -> bool:
    """Whether the panel is long, and its last factor well clear of the products' round-off."""
    second_moment = (returns**2).mean().sum()
    is_clear = k <= len(eigenvalues) and eigenvalues.iloc[k - 1] > _CLEAR_SHARE * second_moment
    return bool(len(returns) >= _LONG and is_clear and 1e-8 < second_moment < 1e8)


def _draw_halves(values: np.ndarray, splits: int) -> np.ndarray:
    """The columns of each half that `split_half` draws, in pairs of rows."""
    present = np.flatnonzero(~np.isnan(values).all(axis=0))
    draw = Compiled(lambda i: random_halves(jax.random.fold_in(jax.random.key(0), i), len(present)))
    with path_for(len(present)):
        return present[np.concatenate([draw(i) for i in range(splits)])]


def _is_delicate(model: Any) -> Any:
    is_safeguarded = False if model.safeguarded is None else model.safeguarded
    return (model.iterations > _MOST_STEPS) | is_safeguarded | ~model.converged


def _fit_together(
    values: np.ndarray, halves: np.ndarray, k: int, names: list[str], dtype: type
) -> Factors:
    """Several estimators in one program, where they share screening and cross-products.

    In float32, a half on which any fit is delicate is fitted again in float64.
    """
    used = values[:, np.unique(halves)]
    estimators = [configured(ESTIMATORS[name], used, _HALF_TOL) for name in names]

    @partial(Compiled, on_cpu=ON_EACH_CORE | ONE_CALL)
    def fit(panel: jax.Array) -> list[tuple[Any, Any, Any]]:
        models = [estimator(panel, k) for estimator in estimators]
        return [(model.factors, model.converged, _is_delicate(model)) for model in models]

    @cache
    def program(dtype: type) -> Any:
        return fit.jitted.lower(np.empty((len(values), halves.shape[1]), dtype)).compile()

    compiling = threading.Lock()

    def of_half(columns: np.ndarray, dtype: type = dtype) -> list[Any]:
        with own_precision(np.dtype(dtype)):
            with compiling:  # Otherwise each thread would compile its own.
                compiled = program(dtype)
            fits = jax.device_get(compiled(values[:, columns].astype(dtype)))
        if dtype is np.float32 and any(is_delicate for *_, is_delicate in fits):
            return of_half(columns, np.float64)
        return [factors.astype(float) if converged else None for factors, converged, _ in fits]

    by_half = list(in_order(of_half, halves, cores()))
    return dict(zip(names, map(list, zip(*by_half, strict=True)), strict=True))


def _fit_mlfa(values: np.ndarray, halves: np.ndarray, k: int) -> Factors:
    """The usual winner gets panels of the whole width, so that its last fit compiles nothing."""

    def of_half(columns: np.ndarray) -> Any:
        panel = np.full_like(values, np.nan)
        panel[:, columns] = values[:, columns]
        try:
            model = mlfa(panel, k, tol=_HALF_TOL)
        except ValueError:  # The half has too little data.
            return None
        return model.factors if model.converged else None

    factors = {"mlfa": [of_half(columns) for columns in halves]}
    import_module("matplotlib.figure")  # This thread ends first, and the plots come next.
    return factors


def _row(factors: list[Any]) -> list[Any]:
    pairs = list(zip(factors[::2], factors[1::2], strict=True))
    fits = [spanning_r2(a, b) for a, b in pairs if a is not None and b is not None]
    mean = pd.Series([fit.mean for fit in fits], dtype=float).dropna()
    least = pd.Series([fit.least for fit in fits], dtype=float)
    return [mean.mean(), mean.sem(), least.mean(), len(pairs) - len(mean)]


def compare_on_halves(
    returns: pd.DataFrame, k: int, names: list[str], splits: int, in_float32: bool
) -> pd.DataFrame:
    """Each estimator's agreement between random halves of the assets."""
    values = returns.to_numpy(float)
    values = np.where(filled_zeros(values), np.nan, values)  # As the fit to the whole panel does.
    if path() is ExecutionPath.ACCELERATOR:  # It takes every half side by side.
        table = split_half(values, k, names, splits=splits, tol=_HALF_TOL)
        return table.set_index("estimator")[_COLUMNS]
    halves = _draw_halves(values, whole_number("splits", splits, 1))
    others = [name for name in names if name != "mlfa"]
    # The cross-products of periods are most of their work, and float32 halves it.
    dtype = np.float32 if in_float32 else np.float64
    tasks: list[Callable[[], Factors]] = [partial(_fit_together, values, halves, k, others, dtype)]
    if "mlfa" in names:
        tasks.append(partial(_fit_mlfa, values, halves, k))

    def scored(task: Callable[[], Factors]) -> dict[str, list[Any]]:
        return {name: _row(factors) for name, factors in task().items()}

    with doing("Comparing estimators on halves"):
        # Side by side, so that one compiles while the other runs.
        rows = {
            name: row for part in in_order(scored, tasks, cores()) for name, row in part.items()
        }
    return pd.DataFrame.from_dict(rows, "index", columns=_COLUMNS)
