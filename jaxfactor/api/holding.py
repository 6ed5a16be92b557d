"""The model to hold a portfolio on, and the honest risk of an optimised portfolio."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxfactor.api.kinds import Data, Numbers, Table
from jaxfactor.api.model import FactorModel
from jaxfactor.kernels.estimators.record import Estimator
from jaxfactor.kernels.estimators.risk_model import fit_risk_model, most_factors_for
from jaxfactor.kernels.model.options import Real, Whole, whole_number
from jaxfactor.kernels.model.result import as_public
from jaxfactor.wrappers.calls.call import in_own_precision
from jaxfactor.wrappers.calls.closed_days import on_open_days, open_days
from jaxfactor.wrappers.calls.public import public
from jaxfactor.wrappers.calls.unlabel import unlabel_panel
from jaxfactor.wrappers.checks.fits import RISK_MODEL
from jaxfactor.wrappers.checks.returns import drop_filled_zeros
from jaxfactor.wrappers.windows.holdout import volatility_of_rule


@public(RISK_MODEL, Estimator(default_k=most_factors_for), k=Whole(1, static=True))
def risk_model(
    returns: Data[Table],
    *,
    k: int | None = None,
    half_life: Real | None = None,
    min_periods: int | None = None,
    min_assets: int | None = None,
    balanced: bool = False,
) -> FactorModel[Table]:
    """A forecast of the next period's covariance, made for holding portfolios. It needs no k.

    It takes many principal components of the returns over their own changing volatilities, and
    shrinks them. Two listings of one firm get a factor of their own. The assets, the factors and
    the residuals then get their recent variances. A stale price gets a floor, and is flagged in
    `stale_assets`. `factor_covariance` is the identity.

    Args:
        returns: Periods by assets, oldest first, NaN for gaps.
        k: The number of factors. By default a fifth of the assets, and any more that the data
            show, up to 20 or a fifth of the periods. For JAX input or in a window, the result
            has room for the most, and those not used are zero.
        half_life: How quickly the market's risk follows recent returns, in periods. By default an
            eighth of the sample, and at most 31.5. An asset's own is twice this, plus 10.
        min_periods: Assets with fewer observations are left out. At least, and by default, 3.
        min_assets: Periods with fewer assets are left out. By default, a tenth of the median count.
        balanced: Promise that a JAX array has no gaps, which is faster.

    Returns:
        A `FactorModel` for `minimum_variance_weights`, `covariance` and `portfolio_risk`.

    Source:
        Connor and Korajczyk (1988), for the components.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(60, 15))
        >>> bool(jf.minimum_variance_weights(jf.risk_model(returns), lower=0).min() >= 0)
        True
    """
    return as_public(fit_risk_model(returns, k, half_life, min_periods, min_assets, balanced))


def holdout_volatility(rule: Callable[[Any], Any], returns: Numbers, folds: int = 5) -> Any:
    """The volatility of a rule's portfolio on periods that it was not fitted to.

    An optimiser exploits a model's errors, so the model understates its portfolio's risk, often
    several times. Here each run of periods is earned by the weights that the other periods give.

    Args:
        rule: A function that gives a weight for each asset. It is called for each fold with your
            own kind of table. The folds of a `jax.jit` function, or of JAX input, are batched.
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
    call = unlabel_panel(returns)
    if (is_open := open_days(call, looks_ahead=False)) is not None:
        call = on_open_days(call, is_open)
    if not callable(rule):
        raise TypeError(
            f"rule must be a function from returns to weights, not {type(rule).__name__}."
        )
    if (periods := call.size("T")) < 2 * whole_number("folds", folds, 2):
        raise ValueError(f"{periods} periods are too few for {folds} folds.")
    if "returns" in call.gaps:
        call = drop_filled_zeros(call)
    with in_own_precision(call) as call:
        volatility = volatility_of_rule(rule, call, folds)
    if not call.on_host or isinstance(volatility, jax.core.Tracer):
        return volatility
    if np.isnan(volatility := np.asarray(volatility)[()]):
        raise ValueError(
            "rule gave no weights for some fold, or one that is NaN for an asset with returns. "
            "Try it on four fifths of the periods."
        )
    return volatility
