"""The portfolio that trades off mean, risk and costs, within limits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, TypedDict, Unpack, overload

import pandas as pd

from jaxfactor.api.kinds import Bare, Bound, Holdings, Numbers
from jaxfactor.api.model import FactorModel
from jaxfactor.api.risk import FactorCovariance
from jaxfactor.kernels.estimators.record import ITERATED, Estimator
from jaxfactor.kernels.model.options import Real
from jaxfactor.kernels.risk import allocation
from jaxfactor.wrappers.calls.public import public
from jaxfactor.wrappers.checks.mandates import MANDATE

Exposures: TypeAlias = Numbers | Sequence[str] | Mapping[Any, Any]


class _Terms(TypedDict, total=False):
    risk_aversion: Real
    benchmark: Holdings | None
    previous: Holdings | None
    cost: float | Holdings
    budget: Real
    lower: Bound
    upper: Bound
    exposures: Exposures | None
    exposure_lower: Bound
    exposure_upper: Bound
    max_leverage: Real | None
    max_turnover: Real | None
    max_volatility: Real | None


@overload
def optimal_weights(
    model: FactorModel[pd.DataFrame] | FactorCovariance[pd.DataFrame],
    means: Holdings | None = ...,
    **terms: Unpack[_Terms],
) -> pd.Series: ...
@overload
def optimal_weights(
    model: FactorModel[Bare] | FactorCovariance[Bare],
    means: Holdings | None = ...,
    **terms: Unpack[_Terms],
) -> Bare: ...
@public(
    MANDATE,
    Estimator(passes=ITERATED),
    gives="N",
    means="N",
    benchmark="N",
    previous="N",
    cost="N",
    exposures="N E",
    exposure_lower="E",
    exposure_upper="E",
)
def optimal_weights(
    model: FactorModel | FactorCovariance,
    means: Holdings | None = None,
    *,
    risk_aversion: Real = 1,
    benchmark: Holdings | None = None,
    previous: Holdings | None = None,
    cost: float | Holdings = 0,
    budget: Real = 1,
    lower: Bound = None,
    upper: Bound = None,
    exposures: Exposures | None = None,
    exposure_lower: Bound = None,
    exposure_upper: Bound = None,
    max_leverage: Real | None = None,
    max_turnover: Real | None = None,
    max_volatility: Real | None = None,
) -> Any:
    """The weights that best trade off mean, risk and the cost of trading, within limits.

    They minimise `risk_aversion / 2 * variance(w - benchmark) - means @ w + cost @ abs(w -
    previous)`. An asset that was left out, is constant or has stopped trading gets none. Limits
    and caps that no portfolio meets are an error that names them, or NaN for JAX input.

    Args:
        model: A fitted model, or its `covariance`.
        means: Expected returns for one period, in the units of the model's. By default, zero.
        risk_aversion: For returns in percent, a hundredth of that for decimals.
        benchmark: The weights against which risk is measured. An asset that is not listed has none.
        previous: The weights held now. By default, none.
        cost: Cost per unit traded, in the units of the returns: one number, or one for each asset.
        budget: The sum of the weights: 0 for a long-short portfolio.
        lower: The least weight: one number, such as 0 for long-only, or one for each asset.
        upper: The largest weight, in the same form. An asset that is not listed, or is NaN, has no
            bound.
        exposures: What to limit: assets by anything. A column of labels, such as sectors, stands
            for a dummy for each label, in sorted order.
        exposure_lower: The least `w @ exposures`: one number, or one for each column or label.
        exposure_upper: The most, in the same form. What is not listed, or is NaN, has no limit.
        max_leverage: The most `sum(abs(w))`: 1.6 for a 130/30 fund.
        max_turnover: The most `sum(abs(w - previous))`, which counts both sales and purchases.
        max_volatility: The most volatility of `w - benchmark` for one period, by the model.

    Returns:
        A weight for each asset: a Series for a pandas model, or an array.

    Source:
        Markowitz (1952).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> model = jf.pca(np.random.default_rng(0).normal(size=(120, 15)), 2)
        >>> sectors = ["banks"] * 5 + ["mines"] * 10
        >>> weights = jf.optimal_weights(model, exposures=sectors, exposure_upper={"banks": 0.1})
        >>> round(float(weights[:5].sum()), 6)
        0.1
    """
    mandate = allocation.Mandate(
        means,
        risk_aversion,
        benchmark,
        cost,
        budget,
        lower,
        upper,
        exposures,
        exposure_lower,
        exposure_upper,
        max_leverage,
        max_turnover,
        max_volatility,
    )
    return allocation.optimal_weights(model, mandate, previous)
