"""The estimators of latent factors."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal

from jaxfactor.api.counting import resolve_k
from jaxfactor.api.kinds import Data, Numbers, Table
from jaxfactor.api.model import FactorModel
from jaxfactor.kernels.estimators.apc import APC, APC_X, fit_apc, fit_apc_x
from jaxfactor.kernels.estimators.apc_em import APC_EM, fit_apc_em
from jaxfactor.kernels.estimators.hfa import HFA, fit_hfa
from jaxfactor.kernels.estimators.hfa_x import HFA_X, fit_hfa_x
from jaxfactor.kernels.estimators.mlfa import MLFA, fit_mlfa
from jaxfactor.kernels.estimators.pca import PCA, RP_PCA, fit_pca, fit_rp_pca
from jaxfactor.kernels.estimators.record import Estimator
from jaxfactor.kernels.model.options import Real
from jaxfactor.kernels.model.result import as_public
from jaxfactor.kernels.model.screening import screen
from jaxfactor.wrappers.calls.public import Function, public
from jaxfactor.wrappers.checks.fits import LATENT_FIT

ESTIMATORS: dict[str, Callable[..., Any]] = {}  # By name, for the command line and the studies.


def latent(estimator: Estimator, **meanings: Any) -> Callable[[Function], Function]:
    """`public`, for a function of `(returns, k)`. It adds `k="auto"` and `--method`."""

    def register(body: Function) -> Function:
        function = public(LATENT_FIT._replace(convert=resolve_k), estimator, **meanings)(body)
        ESTIMATORS[body.__name__] = function
        return function

    return register


@latent(PCA)
def pca(
    returns: Data[Table],
    k: int | Literal["auto"],
    *,
    standardize: bool = False,
    tol: Real | None = None,
    max_iter: int = 1000,
    min_periods: int | None = None,
    min_assets: int | None = None,
    balanced: bool = False,
    period_weights: Numbers | None = None,
    asset_weights: Numbers | None = None,
) -> FactorModel[Table]:
    """Principal components of the covariance or correlation matrix.

    `factor_weights` are the k leading eigenvectors, and the factors are the returns of those
    portfolios, signed to have positive means. Gaps are first filled by least squares from each
    asset's mean and k components. Betas use the observed returns alone.

    Args:
        returns: Periods by assets, NaN for gaps: a DataFrame, a NumPy array or a JAX array.
        k: The number of factors. For host input, "auto" takes it from `count_factors`.
        standardize: Use correlations. `factor_weights` still apply to the returns as given, so they
            are orthonormal once multiplied by each asset's standard deviation.
        tol: The tolerance of the filling, as in `apc_em`. Unused without gaps.
        max_iter: The most steps of the filling.
        min_periods: Assets with fewer observations are left out. At least, and by default, k + 2.
        min_assets: Periods with fewer assets are left out. By default, a tenth of the median count.
        balanced: Promise that a JAX array has no gaps, which is faster.
        period_weights: How much each period counts. Zero leaves it out.
        asset_weights: How much each asset shapes the factors. Only the ratios matter.

    Returns:
        A `FactorModel` with `factors`, `loadings`, `alpha`, `residual_variance` and
        `factor_weights`.

    Source:
        Hotelling (1933).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> weights = jf.pca(np.random.default_rng(0).normal(size=(120, 15)), 2).factor_weights
        >>> np.allclose(weights.T @ weights, np.eye(2))
        True
    """
    panel = screen(
        returns, int(k), min_periods, min_assets, balanced, period_weights, asset_weights
    )
    return as_public(fit_pca(panel, int(k), standardize, tol, max_iter))


@latent(RP_PCA)
def rp_pca(
    returns: Data[Table],
    k: int | Literal["auto"],
    *,
    gamma: Real = 10.0,
    standardize: bool = False,
    tol: Real | None = None,
    max_iter: int = 1000,
    min_periods: int | None = None,
    min_assets: int | None = None,
    balanced: bool = False,
    period_weights: Numbers | None = None,
    asset_weights: Numbers | None = None,
) -> FactorModel[Table]:
    """Risk-premium PCA (Lettau and Pelger 2020): components that also fit mean returns.

    `factor_weights` are the k leading eigenvectors of `X.T @ X / T + gamma * outer(m, m)`, where
    X is the panel of excess returns and m its mean. `gamma` is at least -1, which gives `pca`.
    The signs and the treatment of gaps are those of `pca`.

    Args:
        returns: Periods by assets, NaN for gaps.
        k: The number of factors. For host input, "auto" takes it from `count_factors`.
        gamma: The weight on mean returns. At least -1, which gives `pca`.
        standardize: Divide each asset by its standard deviation first.
        tol: The tolerance of the filling of gaps. By default, near round-off.
        max_iter: The most steps of the filling.
        min_periods: Assets with fewer observations are left out. At least, and by default, k + 2.
        min_assets: Periods with fewer assets are left out. By default, a tenth of the median count.
        balanced: Promise that a JAX array has no gaps, which is faster.
        period_weights: How much each period counts. Zero leaves it out.
        asset_weights: How much each asset shapes the factors. Only the ratios matter.

    Returns:
        A `FactorModel` with `factors`, `loadings`, `alpha`, `residual_variance` and
        `factor_weights`.

    Source:
        Lettau and Pelger (2020).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(0.1, 1, size=(120, 15))
        >>> np.allclose(jf.rp_pca(returns, 2, gamma=-1).factors, jf.pca(returns, 2).factors)
        True
    """
    panel = screen(
        returns, int(k), min_periods, min_assets, balanced, period_weights, asset_weights
    )
    return as_public(fit_rp_pca(panel, int(k), gamma, standardize, tol, max_iter))


@latent(APC)
def apc(
    returns: Data[Table],
    k: int | Literal["auto"],
    *,
    min_periods: int | None = None,
    min_assets: int | None = None,
    balanced: bool = False,
    period_weights: Numbers | None = None,
    asset_weights: Numbers | None = None,
) -> FactorModel[Table]:
    """Asymptotic principal components (Connor and Korajczyk 1986; with gaps, 1987).

    The factors are the k leading eigenvectors of `returns @ returns.T / N`, with no demeaning.
    With gaps, each entry is the mean over the assets that both periods have, or zero if none.
    The factors are orthonormal, and each one's loadings sum to a positive number.

    Args:
        returns: Periods by assets, NaN for gaps: a DataFrame, a NumPy array or a JAX array.
        k: The number of factors. For host input, "auto" takes it from `count_factors`.
        min_periods: Assets with fewer observations are left out. At least, and by default, k + 2.
        min_assets: Periods with fewer assets are left out. At least k + 1, and by default a tenth
            of the median count.
        balanced: Promise that a JAX array has no gaps, which is faster. Other input is inspected.
        period_weights: How much each period counts. Only their ratios matter, and a weight of zero
            leaves the period out. Means, betas and orthonormality are then weighted.
        asset_weights: How much each asset shapes the factors. Only the ratios matter.

    Returns:
        A `FactorModel` with `factors`, `loadings`, `alpha`, `residual_variance` and `r_squared`.

    Source:
        Connor and Korajczyk (1986, 1987).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> jf.apc(np.random.default_rng(0).normal(size=(60, 500)), 3)
        FactorModel('apc', periods=60, assets=500, k=3, status=OK)
    """
    panel = screen(
        returns, int(k), min_periods, min_assets, balanced, period_weights, asset_weights
    )
    return as_public(fit_apc(panel, int(k)))


@latent(APC_X)
def apc_x(
    returns: Data[Table],
    k: int | Literal["auto"],
    *,
    min_periods: int | None = None,
    min_assets: int | None = None,
    balanced: bool = False,
    period_weights: Numbers | None = None,
    asset_weights: Numbers | None = None,
) -> FactorModel[Table]:
    """APC for assets of unequal residual variance (Connor and Korajczyk 1988).

    Runs `apc`, divides each asset by its residual deviation, and runs `apc` once more. An asset's
    squared residuals are divided by its own count less k.

    Args:
        returns: Periods by assets, NaN for gaps.
        k: The number of factors. For host input, "auto" takes it from `count_factors`.
        min_periods: Assets with fewer observations are left out. At least, and by default, k + 2.
        min_assets: Periods with fewer assets are left out. By default, a tenth of the median count.
        balanced: Promise that a JAX array has no gaps, which is faster.
        period_weights: How much each period counts. Zero leaves it out.
        asset_weights: How much each asset shapes the factors. Only the ratios matter.

    Returns:
        A `FactorModel` with `factors`, `loadings`, `alpha`, `residual_variance` and
        `heywood_assets`.

    Source:
        Connor and Korajczyk (1988).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> jf.apc_x(np.random.default_rng(0).normal(size=(60, 500)), 3).factors.shape
        (60, 3)
    """
    panel = screen(
        returns, int(k), min_periods, min_assets, balanced, period_weights, asset_weights
    )
    return as_public(fit_apc_x(panel, int(k)))


@latent(APC_EM)
def apc_em(
    returns: Data[Table],
    k: int | Literal["auto"],
    *,
    ridge: Real = 0.0,
    safeguard: bool = True,
    tol: Real | None = None,
    max_iter: int = 1000,
    min_periods: int | None = None,
    min_assets: int | None = None,
    balanced: bool = False,
    period_weights: Numbers | None = None,
    asset_weights: Numbers | None = None,
) -> FactorModel[Table]:
    """Least squares on the observed cells: the limit of Stock and Watson's EM filling.

    The result's `filled` is the panel with fitted values in its gaps, and the factors are `apc`
    of that panel. Without gaps this is `apc`. Short histories can make the fills run away.
    `safeguarded` says whether they did.

    Args:
        returns: Periods by assets, NaN for gaps.
        k: The number of factors. For host input, "auto" takes it from `count_factors`.
        ridge: The share, from 0 to 1, by which each step shrinks the fills to keep them bounded.
        safeguard: If the fills run away, start again with a `ridge` of 0.05.
        tol: Stop when a step moves no factor by more than this. By default, near round-off.
        max_iter: The most steps to take.
        min_periods: Assets with fewer observations are left out. At least, and by default, k + 2.
        min_assets: Periods with fewer assets are left out. By default, a tenth of the median count.
        balanced: Promise that a JAX array has no gaps, which is faster.
        period_weights: How much each period counts. Zero leaves it out.
        asset_weights: How much each asset shapes the factors. Only the ratios matter.

    Returns:
        A `FactorModel` with `factors`, `loadings`, `alpha`, `residual_variance` and `filled`.

    Source:
        Stock and Watson (1998).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.outer(np.arange(1.0, 7.0), np.arange(1.0, 9.0))
        >>> returns[2, 3] = np.nan
        >>> round(float(jf.apc_em(returns, 1).filled[2, 3]), 6)
        12.0
    """
    panel = screen(
        returns, int(k), min_periods, min_assets, balanced, period_weights, asset_weights
    )
    return as_public(fit_apc_em(panel, int(k), ridge, safeguard, tol, max_iter))


@latent(HFA)
def hfa(
    returns: Data[Table],
    k: int | Literal["auto"],
    *,
    tol: Real | None = None,
    max_iter: int = 1000,
    iterations: int | None = None,
    pairwise: bool = False,
    min_periods: int | None = None,
    min_assets: int | None = None,
    balanced: bool = False,
    period_weights: Numbers | None = None,
    asset_weights: Numbers | None = None,
) -> FactorModel[Table]:
    """Heteroskedastic factor analysis (Jones 2001): APC for residual variance that moves in time.

    Splits the matrix of `apc` into `F @ F.T` and a diagonal by Jöreskog's iteration. The diagonal
    is the result's `period_variance`, and `heywood_periods` flags where it fell to its floor.
    The factors are orthonormal, and each one's loadings sum to a positive number.

    Args:
        returns: Periods by assets, NaN for gaps: a DataFrame, a NumPy array or a JAX array.
        k: The number of factors. For host input, "auto" takes it from `count_factors`.
        tol: Stop when Jöreskog's update moves no variance by more than this share of itself. By
            default, near round-off.
        max_iter: The most steps to take.
        iterations: Take just this many of Jones's own steps, in place of converging. His rule is 5.
            It implies `pairwise`.
        pairwise: With gaps, decompose Jones's pairwise matrix, in which they can hide a factor. By
            default, the likelihood of the observed cells is maximised.
        min_periods: Assets with fewer observations are left out. At least, and by default, k + 2.
        min_assets: Periods with fewer assets are left out. By default, a tenth of the median count.
        balanced: Promise that a JAX array has no gaps, which is faster.
        period_weights: How much each period counts. Zero leaves it out.
        asset_weights: How much each asset shapes the factors. Only the ratios matter.

    Returns:
        A `FactorModel` with `factors`, `loadings`, `alpha`, `residual_variance` and
        `period_variance`.

    Source:
        Jones (2001).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> rng = np.random.default_rng(0)
        >>> returns = rng.normal(size=(60, 1)) + rng.normal(size=(60, 2000))
        >>> round(float(jf.hfa(returns, 1).period_variance.mean()), 1)
        1.0
    """
    panel = screen(
        returns, int(k), min_periods, min_assets, balanced, period_weights, asset_weights
    )
    return as_public(fit_hfa(panel, int(k), tol, max_iter, iterations, pairwise))


@latent(HFA_X)
def hfa_x(
    returns: Data[Table],
    k: int | Literal["auto"],
    *,
    prior: Real = 0.0,
    safeguard: bool = True,
    pairwise: bool = False,
    tol: Real | None = None,
    max_iter: int = 1000,
    min_periods: int | None = None,
    min_assets: int | None = None,
    balanced: bool = False,
    period_weights: Numbers | None = None,
    asset_weights: Numbers | None = None,
) -> FactorModel[Table]:
    """HFA for a residual variance of `asset_scale[i] * period_variance[t]`.

    Finds the point where the factors are `hfa` of the assets divided by the roots of their scales,
    and each scale is the asset's residual variance in a regression on the factors weighted by
    `1 / period_variance`. The scales average one. `safeguarded` says whether the plain fit
    collapsed.

    Args:
        returns: Periods by assets, NaN for gaps.
        k: The number of factors. For host input, "auto" takes it from `count_factors`.
        prior: If above zero, corrects each scale for the asset's leverage, and shrinks it toward
            the typical one by this many periods' worth.
        safeguard: If a factor settles on one asset, start again with a `prior` of 3.
        pairwise: With gaps, decompose Jones's pairwise matrix, as in `hfa`.
        tol: Stop when a step changes the solution by less than this. By default, near round-off.
        max_iter: The most steps to take.
        min_periods: Assets with fewer observations are left out. At least, and by default, k + 2.
        min_assets: Periods with fewer assets are left out. By default, a tenth of the median count.
        balanced: Promise that a JAX array has no gaps, which is faster.
        period_weights: How much each period counts. Zero leaves it out.
        asset_weights: How much each asset shapes the factors. Only the ratios matter.

    Returns:
        A `FactorModel` with `factors`, `loadings`, `alpha`, `residual_variance`, `period_variance`
        and `asset_scale`.

    Source:
        Jones (2001), with the asset scaling of Connor and Korajczyk (1988).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> rng = np.random.default_rng(0)
        >>> noise = rng.normal(size=(60, 1000)) * np.repeat([1, 3], 500)
        >>> scale = jf.hfa_x(rng.normal(size=(60, 1)) + noise, 1).asset_scale
        >>> round(float(scale[500:].mean() / scale[:500].mean()))
        9
    """
    panel = screen(
        returns, int(k), min_periods, min_assets, balanced, period_weights, asset_weights
    )
    return as_public(fit_hfa_x(panel, int(k), prior, safeguard, pairwise, tol, max_iter))


@latent(MLFA)
def mlfa(
    returns: Data[Table],
    k: int | Literal["auto"],
    *,
    prior: Real = 0.0,
    safeguard: bool = True,
    tol: Real | None = None,
    max_iter: int = 2000,
    min_periods: int | None = None,
    min_assets: int | None = None,
    balanced: bool = False,
    period_weights: Numbers | None = None,
    asset_weights: Numbers | None = None,
) -> FactorModel[Table]:
    """Maximum-likelihood factor analysis, by Stroyny's (1992) EM algorithm.

    Fits a covariance `B @ B.T + diag(residual_variance)` to the observed returns, with divisor T.
    `factor_covariance` is the identity, and the factors are GLS (Bartlett) scores that keep their
    means. `B.T @ (B / residual_variance)` is diagonal and descending, and each factor's loadings
    sum to a positive number. The result has `log_likelihood`, `communalities` and `heywood_assets`.

    Args:
        returns: Periods by assets, NaN for gaps: a DataFrame, a NumPy array or a JAX array.
        k: The number of factors. For host input, "auto" takes it from `count_factors`.
        prior: Shrinks each residual variance toward half the asset's, by this many periods' worth.
        safeguard: On a Heywood case in a short history or among 50 assets or more, or on a stall,
            start again with a `prior` of 3. `safeguarded` says whether it did.
        tol: Stop when an EM step moves no standardised loading by more than this, and no residual
            variance by more than this share of itself. By default, near round-off.
        max_iter: The most steps to take.
        min_periods: Assets with fewer observations are left out. At least, and by default, k + 2.
        min_assets: Periods with fewer assets are left out. By default, a tenth of the median count.
        balanced: Promise that a JAX array has no gaps, which is faster.
        period_weights: How much each period counts. Zero leaves it out.
        asset_weights: How much each asset shapes the factors. Only the ratios matter.

    Returns:
        A `FactorModel` with `factors`, `loadings`, `alpha`, `residual_variance` and
        `log_likelihood`.

    Source:
        Stroyny (1992).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> rng = np.random.default_rng(0)
        >>> returns = rng.normal(size=(2000, 1)) + rng.normal(size=(2000, 10))
        >>> round(float(jf.mlfa(returns, 1).communalities.mean()), 1)
        0.5
    """
    panel = screen(
        returns, int(k), min_periods, min_assets, balanced, period_weights, asset_weights
    )
    return as_public(fit_mlfa(panel, int(k), prior, safeguard, tol, max_iter))
