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
from jaxfactor.model.options import whole_number
from jaxfactor.risk import holdout
from jaxfactor.runtime.compiling import Compiled
from jaxfactor.runtime.tracing import NEEDS_HOST, traced_anew
from jaxfactor.tables.messages import each_warning_once

_holdout = Compiled(holdout.holdout_volatility, static_argnums=2)


def _choose_factors(call: Call) -> None:
    """From the panel as it was given, so that padding changes nothing."""
    if call.arguments["k"] is None:
        call.arguments["k"] = default_factors(*call.arguments["returns"].shape)
    fits.inspect_panel(call)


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
        k: The number of factors. By default 20, or if less, a fifth of the periods or assets.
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


def _fold_by_fold(rule: Callable[[Any], Any], call: Call, folds: int) -> Any:
    returns, labels = call.arguments["returns"], call.labels
    table: Any = pd.DataFrame(returns, labels["T"], labels["N"]).iloc if labels else returns
    fitted, held = holdout.folds_of(len(returns), folds)
    with each_warning_once():
        chosen = [rule(table[rows]) for rows in fitted]
    if labels:
        chosen = [
            x.reindex(labels["N"], fill_value=0) if isinstance(x, pd.Series) else x for x in chosen
        ]
    _check_weights(np.shape(chosen[0]), returns)
    return holdout.deviation_of(np.array(chosen, returns.dtype), returns[held])  # type: ignore[arg-type]


def _check_weights(shape: Any, returns: Any) -> None:
    if shape != returns.shape[1:]:
        raise ValueError(f"rule must give one weight for each of the {returns.shape[1]:,} assets.")


def holdout_volatility(rule: Callable[[Any], Any], returns: Numbers, folds: int = 5) -> Any:
    """The volatility of a rule's portfolio on periods that it was not fitted to.

    An optimiser exploits a model's errors, so the model understates its portfolio's risk, often
    several times. Here each run of periods is earned by the weights that the other periods give.

    Args:
        rule: From a panel to a weight for each asset. A pure function of a JAX array has all its
            folds run in one batch. One that needs NumPy or pandas is called for each.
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
    with call.precision():
        panel = call.arguments["returns"]
        shape = jax.ShapeDtypeStruct((periods - periods // folds, panel.shape[1]), panel.dtype)
        try:
            with labels_of_tracers({"N": call.labels["N"]} if call.labels else {}):
                program = traced_anew(rule, shape)
        except NEEDS_HOST:
            if not call.on_host:
                raise
            volatility = _fold_by_fold(rule, call, folds)
        else:
            _check_weights(getattr(program.steps.shapes, "shape", None), panel)
            volatility = _holdout(program, panel, folds)
    if not call.on_host or isinstance(volatility, jax.core.Tracer):
        return volatility
    if np.isnan(volatility := np.asarray(volatility)[()]):
        raise ValueError(
            "rule gave no weights for some fold. Try it on four fifths of the periods."
        )
    return volatility
