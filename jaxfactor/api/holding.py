"""The model to hold a portfolio on, and the honest risk of an optimised portfolio."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxfactor.api.kinds import Data, Numbers, Table
from jaxfactor.api.model import FactorModel
from jaxfactor.api.wrapping import run, runs
from jaxfactor.estimators.risk_model import RISK_MODEL, default_factors
from jaxfactor.frames import fits, lengths
from jaxfactor.frames.call import Call, labels_of_tracers
from jaxfactor.frames.host_results import as_weights
from jaxfactor.frames.zeros import drop_filled_zeros
from jaxfactor.model.options import whole_number
from jaxfactor.risk import holdout
from jaxfactor.runtime.compiling import Compiled
from jaxfactor.runtime.plan import halving_memory
from jaxfactor.runtime.precision import is_tracing
from jaxfactor.runtime.tracing import traced_anew
from jaxfactor.tables.messages import each_warning_once, name_some

_holdout = Compiled(holdout.holdout_volatility, static_argnums=2)


def _choose_factors(call: Call) -> None:
    """From the panel as it was given, so that padding changes nothing."""
    fits.inspect_panel(call)
    options = call.arguments
    if options["k"] is None and call.on_host:
        options["k"] = int(default_factors(call.given["returns"], options["min_periods"]))


@runs(RISK_MODEL, prepare=_choose_factors, lengthen=lengths.of_panel, review=fits.review_fit)
def risk_model(
    returns: Data[Table],
    *,
    k: int | None = None,
    min_periods: int | None = None,
    min_assets: int | None = None,
    balanced: bool = False,
) -> FactorModel[Table]:
    """A factor model made for holding portfolios of stocks, with no k to choose.

    It takes many principal components of the standardised returns, with turbulent periods scaled
    down. Loadings are shrunk to their mean, more so in a short history. Residual variances lean on
    recent periods, and are shrunk and floored. `factor_covariance` is the identity.

    Args:
        returns: Periods by assets, oldest first, NaN for gaps.
        k: The number of factors. By default 20, or if less, a fifth of the periods or assets
            that have returns. In a batch or a window, any further factors are zero.
        min_periods: Assets with fewer observations are left out. At least, and by default, 3.
        min_assets: Periods with fewer assets are left out. By default, a tenth of the median count.
        balanced: Promise that a JAX array has no gaps, which is faster.

    Returns:
        A `FactorModel` for `minimum_variance_weights`, `covariance` and `portfolio_risk`.

    Source:
        Connor and Korajczyk (1988) for the components, and the manual's page on portfolios.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(60, 15))
        >>> bool(jf.minimum_variance_weights(jf.risk_model(returns), lower=0).min() >= 0)
        True
    """
    return run(risk_model, locals())


def _chosen_by_fold(rule: Callable[[Any], Any], call: Call, folds: int) -> list[np.ndarray]:
    returns, labels = call.arguments["returns"], call.labels
    table: Any = pd.DataFrame(returns, labels["T"], labels["N"]).iloc if labels else returns
    fitted, _ = holdout.folds_of(len(returns), folds)
    with each_warning_once():
        return [as_weights(rule(table[x]), labels.get("N"), returns.shape[1]) for x in fitted]


def _deviation(chosen: list[np.ndarray], call: Call, folds: int) -> Any:
    returns, labels = call.arguments["returns"], call.labels
    fitted, held = holdout.folds_of(len(returns), folds)
    weights: Any = np.array(chosen, returns.dtype)
    is_absent = np.stack([np.isnan(returns[rows]).all(axis=0) for rows in fitted])
    if (lacking := (~np.isfinite(weights) & ~is_absent).any(axis=0)).any():
        names = name_some(lacking, labels.get("N"))
        raise ValueError(f"rule gave no weights for some fold: they are not finite for {names}.")
    return holdout.deviation_of(np.where(np.isfinite(weights), weights, 0), returns[held])  # type: ignore[arg-type]


def _in_one_batch(rule: Callable[[Any], Any], call: Call, folds: int) -> Any:
    panel = call.arguments["returns"]
    shape = jax.ShapeDtypeStruct((len(panel) - len(panel) // folds, panel.shape[1]), panel.dtype)
    with labels_of_tracers({"N": call.labels["N"]} if call.labels else {}):
        program = traced_anew(rule, shape)
    if getattr(program.steps.shapes, "shape", None) != panel.shape[1:]:
        raise ValueError(f"rule must give one weight for each of the {panel.shape[1]:,} assets.")
    return halving_memory(lambda _: _holdout(program, panel, folds))


def _volatility(rule: Callable[[Any], Any], call: Call, folds: int) -> Any:
    """On the user's own kind of table, unless the rule works only on JAX arrays."""
    if not call.on_host or is_tracing():
        return _in_one_batch(rule, call, folds)
    try:
        chosen = _chosen_by_fold(rule, call, folds)
    except Exception as error:
        try:
            return _in_one_batch(rule, call, folds)
        except Exception:
            raise error from None
    return _deviation(chosen, call, folds)


def holdout_volatility(rule: Callable[[Any], Any], returns: Numbers, folds: int = 5) -> Any:
    """The volatility of a rule's portfolio on periods that it was not fitted to.

    An optimiser exploits a model's errors, so the model understates its portfolio's risk, often
    several times. Here each run of periods is earned by the weights that the other periods give.

    Args:
        rule: From a panel to a weight for each asset. It is called for each fold with your own
            kind of table. The folds of a function of JAX arrays run in one batch.
        returns: Periods by assets, NaN for gaps. A gap that is held earns its period's mean return.
        folds: How many runs of periods to hold out in turn.

    Returns:
        The standard deviation for one period: a number, or a JAX scalar for JAX input.

    Source:
        Cross-validation, with consecutive folds as in Lettau and Pelger (2020).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(200, 25))
        >>> rule = lambda past: jf.minimum_variance_weights(jf.pca(past, 1))
        >>> round(float(jf.holdout_volatility(rule, returns)), 1)
        0.2
    """
    call = Call({"returns": returns}, {"returns": ("T", "N")})
    if not callable(rule):
        raise TypeError(
            f"rule must be a function from returns to weights, not {type(rule).__name__}."
        )
    if (periods := call.periods()) < 2 * whole_number("folds", folds, 2):
        raise ValueError(f"{periods} periods are too few for {folds} folds.")
    if "returns" in call.gaps:
        drop_filled_zeros(call)
    with call.precision():
        volatility = _volatility(rule, call, folds)
    if not call.on_host or isinstance(volatility, jax.core.Tracer):
        return volatility
    if np.isnan(volatility := np.asarray(volatility)[()]):
        raise ValueError(
            "rule gave no weights for some fold, or one that is NaN for an asset with returns. "
            "Try it on four fifths of the periods."
        )
    return volatility
