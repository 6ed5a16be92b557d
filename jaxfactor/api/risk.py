"""A model's covariance of returns, and the portfolios that it calls for."""

from __future__ import annotations

from typing import Any, overload

import pandas as pd

from jaxfactor.api.kinds import Bare, Bound, Numbers, Table
from jaxfactor.api.model import FactorModel
from jaxfactor.api.result import Result
from jaxfactor.kernels.model.fields import Kind
from jaxfactor.kernels.model.options import Real
from jaxfactor.kernels.model.result import as_public
from jaxfactor.kernels.risk import allocation
from jaxfactor.kernels.risk import covariance as covariances
from jaxfactor.wrappers.calls.public import public
from jaxfactor.wrappers.checks.holdings import ALLOCATION


class FactorCovariance(Result, covariances.FactorCovariance[Kind]):
    """A covariance of returns: `loadings @ factor_covariance @ loadings.T` plus the residuals'.

    Its methods take a vector over the assets, or a matrix with the assets in its rows. They work
    on the assets that the model has, and give NaN for the others.

    Attributes:
        loadings: Betas, assets by factors.
        factor_covariance: The covariance of the factors.
        residual_variance: Each asset's residual variance.
        residual_correlation: None if the residuals are uncorrelated. Only then is memory linear.
        observations: The periods that the model used for each asset, for pandas and NumPy input.
        periods_absent: The periods since each asset's last return, as in the model.
    """

    @overload
    def variances(self: FactorCovariance[pd.DataFrame]) -> pd.Series: ...
    @overload
    def variances(self: FactorCovariance[Bare]) -> Bare: ...
    @public(gives="N")
    def variances(self) -> Any:
        """The diagonal of the covariance matrix.

        Returns:
            Each asset's variance.

        Example:
            >>> import jaxfactor as jf, numpy as np
            >>> returns = np.random.default_rng(0).normal(size=(120, 15))
            >>> risk = jf.covariance(jf.pca(returns, 2))
            >>> np.allclose(risk.variances(), np.diag(risk.dense()))
            True
        """
        return covariances.variances(self)

    @public(gives="N *J")
    def multiply(self, vectors: Numbers) -> Any:
        """The covariance times some vectors.

        Args:
            vectors: A vector over the assets, or a matrix with the assets in its rows.

        Returns:
            A vector or matrix of the shape of `vectors`.

        Example:
            >>> import jaxfactor as jf, numpy as np
            >>> returns = np.random.default_rng(0).normal(size=(120, 15))
            >>> risk = jf.covariance(jf.pca(returns, 2))
            >>> np.allclose(risk.multiply(np.ones(15)), risk.dense().sum(axis=1))
            True
        """
        return covariances.multiply(self, vectors)

    @public(gives="N *J")
    def solve(self, vectors: Numbers) -> Any:
        """The inverse times some vectors, by Woodbury's identity. An asset with no risk is NaN.

        Args:
            vectors: A vector over the assets, or a matrix with the assets in its rows.

        Returns:
            A vector or matrix of the shape of `vectors`.

        Example:
            >>> import jaxfactor as jf, numpy as np
            >>> returns = np.random.default_rng(0).normal(size=(120, 15))
            >>> risk = jf.covariance(jf.pca(returns, 2))
            >>> np.allclose(risk.dense() @ risk.solve(np.ones(15)), 1)
            True
        """
        return covariances.solve(self, vectors)

    @overload
    def log_determinant(self: FactorCovariance[pd.DataFrame]) -> float: ...
    @overload
    def log_determinant(self: FactorCovariance[Bare]) -> float | Bare: ...
    @public(gives="")
    def log_determinant(self) -> Any:
        """The logarithm of the determinant, over the assets that have risk.

        Returns:
            The logarithm of the determinant.

        Example:
            >>> import jaxfactor as jf, numpy as np
            >>> returns = np.random.default_rng(0).normal(size=(120, 15))
            >>> risk = jf.covariance(jf.pca(returns, 2))
            >>> np.allclose(risk.log_determinant(), np.linalg.slogdet(risk.dense())[1])
            True
        """
        return covariances.log_determinant(self)

    @public(gives="N *J")
    def root(self, vectors: Numbers) -> Any:
        """`S @ vectors`, where `S @ S.T` is the covariance: it turns white noise into returns.

        Args:
            vectors: A vector over the assets, or a matrix with the assets in its rows.

        Returns:
            A vector or matrix of the shape of `vectors`.

        Example:
            >>> import jaxfactor as jf, numpy as np
            >>> returns = np.random.default_rng(0).normal(size=(120, 15))
            >>> risk = jf.covariance(jf.pca(returns, 2))
            >>> root = risk.root(np.eye(15))
            >>> np.allclose(root @ root.T, risk.dense())
            True
        """
        return covariances.root(self, vectors)

    @public(gives="N N")
    def dense(self) -> Kind:
        """The whole covariance matrix.

        Returns:
            Covariances, assets by assets.

        Example:
            >>> import jaxfactor as jf, numpy as np
            >>> returns = np.random.default_rng(0).normal(size=(120, 15))
            >>> risk = jf.covariance(jf.pca(returns, 2))
            >>> risk.dense().shape
            (15, 15)
        """
        return covariances.dense(self)

    @public(gives="N N")
    def correlation(self) -> Kind:
        """The whole matrix of correlations.

        Returns:
            Correlations, assets by assets.

        Example:
            >>> import jaxfactor as jf, numpy as np
            >>> returns = np.random.default_rng(0).normal(size=(120, 15))
            >>> risk = jf.covariance(jf.pca(returns, 2))
            >>> np.allclose(np.diag(risk.correlation()), 1)
            True
        """
        return covariances.correlation(self)


@public()
def covariance(
    model: FactorModel[Table],
    returns: Numbers | None = None,
    *,
    threshold: Real | None = None,
    shrinkage: Real = 0.0,
) -> FactorCovariance[Table]:
    """A model's covariance of returns, in a form whose memory is linear in the assets.

    Args:
        model: Any fitted model.
        returns: The fitted returns, to keep the larger correlations of their residuals (Lettau and
            Pelger's footnote 24). That takes a square matrix of the assets.
        threshold: The least correlation kept. By default, `2 * sqrt(log(N) / T)`.
        shrinkage: How far, from 0 to 1, the covariance moves toward the mean variance times the
            identity.

    Returns:
        A `FactorCovariance`, with methods such as `solve`, `variances` and `dense`.

    Source:
        Zivot (2011), and Lettau and Pelger (2020).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> risk = jf.covariance(jf.pca(np.random.default_rng(0).normal(size=(120, 15)), 2))
        >>> np.allclose(risk.dense() @ risk.solve(np.ones(15)), 1)
        True
    """
    return as_public(covariances.covariance(model, returns, threshold, shrinkage))


@overload
def minimum_variance_weights(
    model: FactorModel[pd.DataFrame] | FactorCovariance[pd.DataFrame],
    lower: Bound = ...,
    upper: Bound = ...,
) -> pd.Series: ...
@overload
def minimum_variance_weights(
    model: FactorModel[Bare] | FactorCovariance[Bare], lower: Bound = ..., upper: Bound = ...
) -> Bare: ...
@public(ALLOCATION, gives="N")
def minimum_variance_weights(
    model: FactorModel | FactorCovariance, lower: Bound = None, upper: Bound = None
) -> Any:
    """The weights that sum to one and have the least variance under a model or its `covariance`.

    An asset that was left out, is constant or has stopped trading gets none.

    Args:
        model: A fitted model, or its `covariance`.
        lower: The least weight: one number, such as 0 for long-only, or one for each asset.
        upper: The largest weight, in the same form. An asset that is not listed, or is NaN, has no
            bound.

    Returns:
        A weight for each asset: a Series for a pandas model, or an array.

    Source:
        Markowitz (1952).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(120, 15))
        >>> round(float(jf.minimum_variance_weights(jf.pca(returns, 2)).sum()), 4)
        1.0
    """
    return allocation.minimum_variance_weights(model, lower, upper)


@overload
def tangency_weights(
    model: FactorModel[pd.DataFrame] | FactorCovariance[pd.DataFrame],
    expected_returns: Numbers | None = ...,
    lower: Bound = ...,
    upper: Bound = ...,
) -> pd.Series: ...
@overload
def tangency_weights(
    model: FactorModel[Bare] | FactorCovariance[Bare],
    expected_returns: Numbers | None = ...,
    lower: Bound = ...,
    upper: Bound = ...,
) -> Bare: ...
@public(ALLOCATION, expected_returns="N", gives="N")
def tangency_weights(
    model: FactorModel | FactorCovariance,
    expected_returns: Numbers | None = None,
    lower: Bound = None,
    upper: Bound = None,
) -> Any:
    """The weights that sum to one and have the largest Sharpe ratio.

    Without bounds, if the minimum-variance portfolio's mean is negative, the best mix is net short:
    it sums to -1.

    Args:
        model: A fitted model, or its `covariance`.
        expected_returns: Excess returns. By default the model's: `alpha + explained_mean()`.
        lower: The least weight: one number, such as 0 for long-only, or one for each asset.
        upper: The largest weight, in the same form. An asset that is not listed, or is NaN, has no
            bound.

    Returns:
        A weight for each asset: a Series for a pandas model, or an array.

    Source:
        Markowitz (1952).

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(120, 15))
        >>> round(float(jf.tangency_weights(jf.pca(returns, 2), np.ones(15)).sum()), 4)
        1.0
    """
    return allocation.tangency_weights(model, expected_returns, lower, upper)
