"""Instrumented principal components."""

from __future__ import annotations

from jaxfactor.api.kinds import Data, Numbers, Table
from jaxfactor.api.model import FactorModel
from jaxfactor.kernels.estimators.ipca import fit_ipca
from jaxfactor.kernels.model.options import Real
from jaxfactor.kernels.model.result import as_public
from jaxfactor.wrappers.calls.public import public
from jaxfactor.wrappers.checks.characteristics import INSTRUMENTED_FIT


@public(INSTRUMENTED_FIT, factors="T J", latest="N Z")
def ipca(
    returns: Data[Table],
    characteristics: Numbers,
    k: int,
    *,
    factors: Numbers | None = None,
    alpha: bool = False,
    gamma: Real = 0.0,
    lag: int | None = None,
    latest: Numbers | None = None,
    tol: Real | None = None,
    max_iter: int = 1000,
    min_assets: int | None = None,
) -> FactorModel[Table]:
    """Instrumented PCA: latent factors whose loadings are linear in characteristics.

    It minimises the squares of `returns[t] - characteristics[t] @ G @ factors[t]` over the cells
    observed. The latent columns of G are orthonormal, and their factors have positive means.
    `loadings` and `alpha` are those for the period after the sample.

    Args:
        returns: Excess returns, periods by assets, NaN for gaps.
        characteristics: A long DataFrame of date, asset and characteristics, or periods by assets
            by characteristics, or assets by characteristics. No constant is added. One column of
            labels becomes dummies.
        k: The number of latent factors.
        factors: Observed factors to put after them, with loadings of the same form.
        alpha: Add an intercept that is linear in the characteristics too.
        gamma: RP-PCA's extra weight on mean returns. With `alpha`, it only orders the factors.
        lag: The periods from characteristics to the return that they explain. By default 1 for a
            long table, and 0 for arrays.
        latest: The characteristics for the period after the sample. By default, the last given.
        tol: Stop when a step moves the fit by this share of the returns. By default, round-off.
        max_iter: The most steps to take.
        min_assets: Periods with fewer assets are left out. At least, and by default, k + 1.

    Returns:
        A `FactorModel` with `characteristic_weights`, `factors`, each period's loadings as
        `exposures`, `total_r_squared` and `predictive_r_squared`.

    Source:
        Kelly, Pruitt and Su (2019), and Lettau and Pelger (2020) for `gamma`.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> rng = np.random.default_rng(0)
        >>> traits = rng.normal(size=(40, 30, 2))
        >>> returns = traits @ [0.6, 0.8] * rng.normal(1, 1, size=(40, 1))
        >>> jf.ipca(returns, traits, 1).characteristic_weights.round(6)
        array([[0.6],
               [0.8]])
    """
    return as_public(
        fit_ipca(
            returns,
            characteristics,
            k,
            factors,
            alpha,
            gamma,
            lag,
            latest,
            tol,
            max_iter,
            min_assets,
        )
    )
