"""The fitted model that every estimator gives."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any, Literal, SupportsInt, overload

import pandas as pd

from jaxfactor.api.kinds import Bare, Numbers
from jaxfactor.api.result import Result
from jaxfactor.api.tabulating import by_asset
from jaxfactor.api.text import model_summary, one_line
from jaxfactor.kernels.model import bases, factor_model, prediction
from jaxfactor.kernels.model.fields import Kind
from jaxfactor.kernels.model.result import as_public
from jaxfactor.wrappers.calls.public import public
from jaxfactor.wrappers.checks.fits import MIMICKING_WEIGHTS
from jaxfactor.wrappers.saving.models import save_model


class FactorModel(Result, factor_model.FactorModel[Kind]):
    """A fitted model `returns = alpha + factors @ loadings.T + residuals`.

    Fields are pandas objects, NumPy arrays or JAX arrays, as the input was. Their axes are
    periods (T), assets (N) and factors (K). Periods and assets that were left out hold NaN.
    Fields that the estimator does not produce are None.

    Attributes:
        factors: Factor returns. They keep their means, which are the risk premia.
        loadings: Betas on the factors.
        alpha: Intercepts.
        residual_variance: Residual variance of each asset.
        factor_mean: Mean of each factor.
        factor_covariance: Covariance of the factors.
        factor_weights: The portfolios whose returns are the factors, in new periods too.
        total_variance: Variance of each asset, on the same footing as `residual_variance`.
        r_squared: Share of each asset's variance that the factors explain.
        observations: Number of periods used for each asset.
        periods_used: Which periods were not left out.
        status: How the fit ended: a `Status` code.
        converged: Whether the solution was reached.
        iterations: Steps taken, which is 0 for a direct method.
        method: The name of the estimator.
        period_variance: Average residual variance in each period (`hfa`, `hfa_x`).
        asset_scale: Each asset's multiple of `period_variance` (`hfa_x`).
        heywood_periods: Periods whose residual variance fell to the floor (`hfa`, `hfa_x`).
        heywood_assets: Assets whose residual variance fell to the floor (`mlfa`, `apc_x`, `hfa_x`).
        log_likelihood: Gaussian log-likelihood of the observed returns (`mlfa`).
        communalities: Common share of each asset's variance (`mlfa`).
        filled: The returns with their gaps filled (`apc_em`).
        alpha_se: Standard errors of the alphas (`time_series_model`).
        alpha_t: t-statistics of the alphas (`time_series_model`).
        loadings_se: Standard errors of the betas (`time_series_model`).
        loadings_t: t-statistics of the betas (`time_series_model`).
        factors_t: Each period's t-statistics (`cross_section_model`).
        flagged_periods: Periods with an empty industry or collinear exposures, where the factors
            that cannot be told apart are NaN (`cross_section_model`).
        exposures: The loadings in each period, if they change. `loadings` are the latest.
        weight_history: `factor_weights` in each period, on request (`cross_section_model`).
        periods_absent: The periods used since each asset's last return, or zero if it is only
            closed for a holiday, which takes dates to tell. No optimiser buys an absent asset.
        stale_assets: The assets whose risk was raised because their price is often unchanged
            (`risk_model`).
        standardized: Whether the factors are components of the correlations.
        safeguarded: Whether the plain fit collapsed, so that this is the safeguarded one (`hfa_x`,
            `mlfa`, and `apc_em` with gaps).
        characteristic_weights: The loadings are the characteristics times these (`ipca`).
        characteristic_alpha: `alpha` is the characteristics times these (`ipca` with an alpha).
        alpha_history: The intercepts in each period. `alpha` is the latest (`ipca` with an alpha).
        total_r_squared: The share of all squared returns that the fit explains (`ipca`).
        predictive_r_squared: The share that the loadings times the factors' means explain (`ipca`).
        observed_count: How many of the last factors were given, and not estimated (`ipca`).
    """

    if TYPE_CHECKING:  # See `NotAModel`.

        def __sizeof__(self) -> SupportsInt: ...  # type: ignore[override]

    @overload
    def explained_mean(self: FactorModel[pd.DataFrame]) -> pd.Series: ...
    @overload
    def explained_mean(self: FactorModel[Bare]) -> Bare: ...

    @public(gives="N")
    def explained_mean(self) -> Any:
        """`loadings @ factor_mean`: an asset's expected return is this plus its `alpha`.

        Returns:
            One mean for each asset.

        Example:
            >>> import jaxfactor as jf, numpy as np
            >>> returns = np.random.default_rng(0).normal(size=(120, 15))
            >>> model = jf.pca(returns, 2)
            >>> np.allclose(model.alpha + model.explained_mean(), returns.mean(axis=0))
            True
        """
        return prediction.explained_mean(self)

    @public(gives="T N")
    def fitted(self) -> Kind:
        """`alpha + factors @ loadings.T` in every cell of the sample, gaps included.

        Returns:
            Fitted returns, periods by assets.

        Example:
            >>> import jaxfactor as jf, numpy as np
            >>> returns = np.random.default_rng(0).normal(size=(120, 15))
            >>> model = jf.pca(returns, 2)
            >>> model.fitted().shape
            (120, 15)
        """
        return prediction.fitted(self)

    @public(gives="T N")
    def residuals(self, returns: Numbers) -> Kind:
        """`returns` less the fitted values, over the periods and assets of the fit.

        For other periods, use `returns - model.predict(model.transform(returns))`.

        Args:
            returns: The returns that the model was fitted to.

        Returns:
            Residuals, periods by assets.

        Example:
            >>> import jaxfactor as jf, numpy as np
            >>> returns = np.random.default_rng(0).normal(size=(120, 15))
            >>> model = jf.pca(returns, 2)
            >>> np.allclose(model.fitted() + model.residuals(returns), returns)
            True
        """
        return prediction.residuals(self, returns)

    @public(factors="new K", gives="new N")
    def predict(self, factors: Numbers) -> Kind:
        """The returns that the model gives for some factor returns.

        Args:
            factors: Factor returns, periods by factors.

        Returns:
            Fitted returns, periods by assets.

        Example:
            >>> import jaxfactor as jf, numpy as np
            >>> returns = np.random.default_rng(0).normal(size=(120, 15))
            >>> model = jf.pca(returns, 2)
            >>> np.allclose(model.predict(model.factors), model.fitted())
            True
        """
        return prediction.predict(self, factors)

    @public(returns="new N", gives="new K")
    def transform(self, returns: Numbers) -> Kind:
        """The factors of new periods: `returns @ factor_weights`.

        A missing return is replaced by its fitted value, given the assets that are present.
        A period with no more assets than factors gets NaN.

        Args:
            returns: New periods by the model's assets, NaN for gaps.

        Returns:
            Factor returns, periods by factors.

        Example:
            >>> import jaxfactor as jf, numpy as np
            >>> returns = np.random.default_rng(0).normal(size=(120, 15))
            >>> model = jf.pca(returns, 2)
            >>> np.allclose(model.transform(returns), model.factors)
            True
        """
        return prediction.transform(self, returns)

    @overload
    def variance_explained(self: FactorModel[pd.DataFrame]) -> pd.Series: ...
    @overload
    def variance_explained(self: FactorModel[Bare]) -> Bare: ...
    @public(gives="K")
    def variance_explained(self) -> Any:
        """Each factor's share of the panel's variance, beyond that of the factors before it.

        For a model of standardised returns, each asset's variance counts as one.

        Returns:
            One share for each factor.

        Example:
            >>> import jaxfactor as jf, numpy as np
            >>> returns = np.random.default_rng(0).normal(size=(120, 15))
            >>> model = jf.pca(returns, 2)
            >>> model.variance_explained().shape
            (2,)
        """
        return prediction.variance_explained(self)

    @public(MIMICKING_WEIGHTS, gives="N K")
    def mimicking_weights(self, *, sum_to_one: bool = False) -> Kind:
        """Portfolios with a beta of one on their own factor and zero on the others.

        With `sum_to_one`, each is instead scaled to be fully invested, as in Zivot (2011,
        equation 15). That is unstable for a long-short factor, whose weights sum to about zero.

        Args:
            sum_to_one: Scale each portfolio so that its weights sum to one.

        Returns:
            Weights, assets by factors.

        Example:
            >>> import jaxfactor as jf, numpy as np
            >>> returns = np.random.default_rng(0).normal(size=(120, 15))
            >>> model = jf.pca(returns, 2)
            >>> np.allclose(model.mimicking_weights().T @ model.loadings, np.eye(2))
            True
        """
        return prediction.mimicking_weights(self, sum_to_one)

    @public()
    def rescale(
        self, to: Literal["factors", "variance", "weights", "loadings"]
    ) -> FactorModel[Kind]:
        """The same fit in another scaling of the factors.

        Args:
            to: What becomes orthonormal. `"factors"` is the scaling of the APC family, `"weights"`
                that of `pca`, and `"variance"` (a `factor_covariance` of identity) that of `mlfa`.
                Each factor is made orthogonal to those before it.

        Returns:
            A `FactorModel` with new `factors` and `loadings`, and the same fitted values.

        Example:
            >>> import jaxfactor as jf, numpy as np
            >>> returns = np.random.default_rng(0).normal(size=(120, 15))
            >>> model = jf.pca(returns, 2)
            >>> np.allclose(model.rescale("variance").factor_covariance, np.eye(2))
            True
        """
        return as_public(bases.rescale(self, to))

    @public()
    def varimax(self, *, normalize: bool = True) -> FactorModel[Kind]:
        """The same fit, rotated so that each factor loads on few assets.

        Factors come in order of their sum of squared loadings, and loadings sum to a positive
        number. The rotation is orthogonal, so `rescale("variance")` first for factors that are
        uncorrelated afterwards. Without that, the sums of a `pca` model are all equal, and
        round-off decides the order.

        Args:
            normalize: Give every asset the same weight in the criterion (Kaiser), as R does.

        Returns:
            A `FactorModel` with new `factors` and `loadings`, and the same fitted values.

        Example:
            >>> import jaxfactor as jf, numpy as np
            >>> returns = np.random.default_rng(0).normal(size=(120, 15))
            >>> model = jf.pca(returns, 2)
            >>> np.allclose(model.varimax().fitted(), model.fitted())
            True
        """
        return as_public(bases.varimax(self, normalize))

    @public(loadings="N K")
    def procrustes(self, loadings: Numbers) -> FactorModel[Kind]:
        """The same fit, rotated so that its loadings are as near as they can be to `loadings`.

        Assets with NaN on either side are ignored.

        Args:
            loadings: The target, assets by factors.

        Returns:
            A `FactorModel` with new `factors` and `loadings`, and the same fitted values.

        Example:
            >>> import jaxfactor as jf, numpy as np
            >>> returns = np.random.default_rng(0).normal(size=(120, 15))
            >>> model = jf.pca(returns, 2)
            >>> np.allclose(model.procrustes(-model.loadings).factors, -model.factors)
            True
        """
        return as_public(bases.procrustes(self, loadings))

    def summary(self) -> str:
        """A table of the fit and of each factor, for printing."""
        return model_summary(self)

    def to_frame(self) -> pd.DataFrame:
        """A row for each asset: its loadings, then `alpha` and the other fields by asset."""
        return by_asset(self)

    def __repr__(self) -> str:
        return one_line(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole model, labels included, to one file that `load` opens.

        The file has a version, holds no pickle, and is replaced atomically.

        Args:
            path: The file, such as "model.npz".

        Example:
            >>> import jaxfactor as jf, numpy as np, tempfile
            >>> model = jf.pca(np.random.default_rng(0).normal(size=(40, 5)), 2)
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     model.save(f"{folder}/model.npz")
        """
        save_model(self, path)
