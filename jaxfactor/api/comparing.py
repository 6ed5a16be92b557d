"""How nearly two sets of factors span the same space."""

from __future__ import annotations

from typing import Any, overload

import pandas as pd

from jaxfactor.api.kinds import Bare, Data, Labelled, Numbers, Table
from jaxfactor.api.result import Result
from jaxfactor.kernels.model import spanning
from jaxfactor.kernels.model.fields import Kind
from jaxfactor.kernels.model.result import as_public
from jaxfactor.wrappers.calls.public import public


class Spanning(Result, spanning.Spanning[Kind]):
    """R² of regressions of some target factors on another set.

    Attributes:
        each: The R² of each target.
        mean: The average R² of the targets.
        least: The smallest R², which is that of the target that is hardest to span.
    """


@public(targets="T J", factors="T L")
def spanning_r2(
    targets: Data[Table], factors: Numbers, *, adjusted: bool = False
) -> Spanning[Table]:
    """Regress each target on a constant and all of `factors` (Jones 2001, section 2.4).

    Periods with NaN in either set are left out. A constant target has an R² of NaN, and so has
    every target if the periods are too few to leave a residual.

    Args:
        targets: The factors to be explained, periods by factors.
        factors: The factors that explain them.
        adjusted: Correct for degrees of freedom, as Chen, Connor and Korajczyk (2017) do.

    Returns:
        A `Spanning` with the R² of `each` target, their `mean` and the `least`.

    Source:
        Jones (2001), section 2.4.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> factors = np.random.default_rng(0).normal(size=(60, 3))
        >>> round(float(jf.spanning_r2(factors[:, :2] + 1, factors).least), 6)
        1.0
    """
    return as_public(spanning.spanning_r2(targets, factors, adjusted))


@overload
def generalized_correlations(
    first: Labelled, second: Numbers, *, demean: bool = ...
) -> pd.Series: ...
@overload
def generalized_correlations(first: Bare, second: Numbers, *, demean: bool = ...) -> Bare: ...
@public(first="T J", second="T L", gives="rank")
def generalized_correlations(first: Numbers, second: Numbers, *, demean: bool = True) -> Any:
    """The canonical correlations of two sets of factors, largest first.

    As many are near one as the sets have directions in common (Lettau and Pelger 2020).
    Rows with NaN in either set are left out, and too few rows give NaN.

    Args:
        first: Periods by factors, or assets by factors to compare loadings.
        second: The other set, with any number of columns.
        demean: Remove each column's mean. Pass False for loadings.

    Returns:
        One correlation for each column of the smaller set: a Series or an array.

    Source:
        Lettau and Pelger (2020).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> factors = np.random.default_rng(0).normal(size=(60, 3))
        >>> jf.generalized_correlations(factors, factors[:, ::-1]).round(6)
        array([1., 1., 1.])
    """
    return spanning.generalized_correlations(first, second, demean)
