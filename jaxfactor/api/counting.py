"""The number of factors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxfactor.api.kinds import Data, Table
from jaxfactor.api.result import Result
from jaxfactor.kernels.estimators.record import Estimator
from jaxfactor.kernels.model.fields import Kind
from jaxfactor.kernels.model.options import Real
from jaxfactor.kernels.model.result import as_public
from jaxfactor.kernels.selection import count
from jaxfactor.kernels.selection.count import Whitening
from jaxfactor.kernels.selection.limits import Method, largest_max_k
from jaxfactor.tables.messages import collected
from jaxfactor.wrappers.calls.call import Arguments
from jaxfactor.wrappers.calls.public import public
from jaxfactor.wrappers.checks.counts import COUNT


class FactorCount(Result, count.FactorCount[Kind]):
    """A number of factors, and the evidence for it.

    Attributes:
        k: The count, or -1 where there is no result.
        criterion: At 0 to `max_k` factors: the gap after that eigenvalue (`ed`), the value to
            minimise (Bai and Ng) or to maximise (`er`, `gr`), the residuals' largest eigenvalue
            (`me`), or the p-value (`ck`, `lr`, and the approximate `med`).
        statistic: The chi-squared statistics (`lr`).
        eigenvalues: The largest `max_k + 5` of `X.T @ X / T`, for the returns X as prepared.
        threshold: What the criterion is compared with, if anything.
        hit_max_k: Whether the count is `max_k`, so that there may be more.
        status: A `Status` code.
        method: The criterion's name.
    """


class FactorCounts(Result, count.FactorCounts[Kind]):
    """The fields of `FactorCount` for several `methods`, each with its own `max_k`.

    Attributes:
        k: Each method's count, or -1 where it has no result.
        max_k: The most factors that each method considered.
        hit_max_k: Whether each count is at that limit.
        threshold: What each criterion is compared with, if anything.
        criterion: Each method's evidence at every number of factors.
        eigenvalues: The largest eigenvalues of the returns as prepared.
        status: The `Status` code of each method.
        methods: The names of the criteria.
    """


@public(COUNT, Estimator(has_slow_gaps=True))
def count_factors(
    returns: Data[Table],
    *,
    method: Method = "ed",
    max_k: int | None = None,
    demean: bool = True,
    standardize: bool = False,
    gamma: Real | None = None,
    whiten: Whitening = None,
    pairwise: bool = False,
    adjusted: bool = False,
    seed: int = 0,
    min_periods: int | None = None,
    min_assets: int | None = None,
    balanced: bool = False,
) -> FactorCount[Table]:
    """Estimate the number of factors. The count is an integer, and has no gradient.

    Args:
        returns: Periods by assets, NaN for gaps.
        method: `ed` (Onatski); `pc1` to `pc3`, `ic1` to `ic3` and `bic3` (Bai and Ng); `me`
            (Kapetanios) and `med`, an approximation of his test; `ck` (Connor and Korajczyk 1993);
            `er` and `gr` (Ahn and Horenstein); or `lr`, the likelihood-ratio test of factor
            analysis. Tests are at 5%.
        max_k: The most factors to consider: by default 8, or less if the panel is too small.
        demean: Remove each asset's mean.
        standardize: Divide each asset by its standard deviation.
        gamma: Use the matrix of `rp_pca` with this weight on the means. It overrides `demean`.
        whiten: First divide by the residual deviations that this estimator finds.
        pairwise: With gaps, take each product over the cells that it has, which can add false
            factors. By default, the gaps are filled from as many factors as ED finds.
        adjusted: Use Zivot's degrees of freedom, T - k - 1, in Bai and Ng's criteria.
        seed: The random seed for the subsamples of `med`, which approximates Kapetanios's test.
        min_periods: Assets with fewer observations are left out. By default, `max_k + 2`.
        min_assets: Periods with fewer assets are left out. By default, a tenth of the median count.
        balanced: Promise that a JAX array has no gaps, which is faster.

    Returns:
        A `FactorCount` with `k`, the `criterion` behind it and the `eigenvalues`.

    Source:
        Onatski (2008), Bai and Ng (2002), Kapetanios (2004, 2007), Connor and Korajczyk (1993), and
        Ahn and Horenstein (2013).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> rng = np.random.default_rng(0)
        >>> returns = rng.normal(size=(60, 3)) @ rng.normal(size=(3, 256))
        >>> jf.count_factors(returns + rng.normal(size=(60, 256))).k
        3
    """
    return as_public(
        count.count_factors(
            returns,
            method,
            max_k,
            demean,
            standardize,
            gamma,
            whiten,
            pairwise,
            adjusted,
            seed,
            min_periods,
            min_assets,
            balanced,
        )
    )


@public(COUNT, Estimator(has_slow_gaps=True))
def compare_counts(
    returns: Data[Table],
    *,
    methods: str | Sequence[str] | None = None,
    max_k: int | None = None,
    demean: bool = True,
    standardize: bool = False,
    gamma: Real | None = None,
    whiten: Whitening = None,
    pairwise: bool = False,
    adjusted: bool = False,
    seed: int = 0,
    min_periods: int | None = None,
    min_assets: int | None = None,
    balanced: bool = False,
) -> FactorCounts[Table]:
    """Several criteria side by side, from one decomposition where they can share it.

    By default, `methods` are all those that the panel's shape allows. `to_frame()` gives the table.

    Args:
        returns: Periods by assets, NaN for gaps.
        methods: The criteria, named as `count_factors` names them. By default, all that the shape
            allows.
        max_k: The most factors to consider: by default 8, or less if the panel is too small.
        demean: Remove each asset's mean.
        standardize: Divide each asset by its standard deviation first.
        gamma: Use the matrix of `rp_pca` with this weight on the means. It overrides `demean`.
        whiten: First divide by the residual deviations that this estimator finds.
        pairwise: With gaps, take each product over the cells that it has, which can add false
            factors. By default, the gaps are filled from as many factors as ED finds.
        adjusted: Use Zivot's degrees of freedom, T - k - 1, in Bai and Ng's criteria.
        seed: The random seed for the subsamples of `med`, which approximates Kapetanios's test.
        min_periods: Assets with fewer observations are left out. By default, `max_k + 2`.
        min_assets: Periods with fewer assets are left out. By default, a tenth of the median count.
        balanced: Promise that a JAX array has no gaps, which is faster.

    Returns:
        A `FactorCounts` with each method's `k`, `criterion` and `status`.

    Source:
        Onatski (2008), Bai and Ng (2002) and the other papers of `count_factors`.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(120, 15))
        >>> jf.compare_counts(returns, methods=["ed", "ic2"]).k.shape
        (2,)
    """
    return as_public(
        count.compare_counts(
            returns,
            methods,
            max_k,
            demean,
            standardize,
            gamma,
            whiten,
            pairwise,
            adjusted,
            seed,
            min_periods,
            min_assets,
            balanced,
        )
    )


def automatic_count(returns: Any, options: Arguments) -> Any:
    """ED on the matrix that an estimator's options imply, or `er` where the panel is too small."""
    if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves((returns, options))):
        raise TypeError(
            'k="auto" needs NumPy or pandas input, since k sets the shape of the result. '
            "Call count_factors first."
        )
    names = ("gamma", "standardize", "pairwise", "min_periods", "min_assets")
    shared = {name: options[name] for name in names if options.get(name) is not None}
    is_small = np.ndim(returns) == 2 and largest_max_k("ed", np.shape(returns), True) < 3
    with collected():  # The fit gives the same ones.
        return count_factors(returns, method="er" if is_small else "ed", **shared)


def resolve_k(arguments: Arguments) -> Arguments:
    """The arguments with the count in place of `k="auto"`."""
    if not (isinstance(arguments["k"], str) and arguments["k"] == "auto"):
        return arguments
    return {**arguments, "k": automatic_count(arguments["returns"], arguments).k}
