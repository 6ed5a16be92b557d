"""Factor models as scikit-learn estimators. Rows are periods, and columns are assets."""

from typing import Any, Literal, Self

import numpy as np
import pandas as pd

try:
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError as error:
    raise ImportError('jaxfactor.sklearn needs: pip install "scikit-learn>=1.6"') from error

import jaxfactor as jf
from jaxfactor.api.counting import automatic_count
from jaxfactor.api.latent import ESTIMATORS
from jaxfactor.kernels.model.options import check_choice
from jaxfactor.kernels.model.screening import most_factors
from jaxfactor.tables.in_memory import with_dates_as_labels
from jaxfactor.tables.missing_codes import without_missing_codes

__all__ = ["FactorCovariance", "LatentFactors"]

_CHECKS: dict[str, Any] = {"dtype": [np.float64, np.float32], "ensure_all_finite": "allow-nan"}
_FEWEST_TO_COUNT = 4


def _as_panel(returns: Any) -> Any:
    """A table, read as the library's functions read it. scikit-learn checks all else itself."""
    table = with_dates_as_labels("returns", returns)
    if isinstance(table, pd.DataFrame) and all(dtype.kind == "f" for dtype in table.dtypes):
        values = without_missing_codes("returns", table.to_numpy(), table.columns)
        return pd.DataFrame(values, table.index, table.columns, copy=False)
    return table


class _Fitted(BaseEstimator):
    """Fits `method` with `k` factors, and scores by the Gaussian likelihood."""

    def __init__(
        self,
        method: str = "pca",
        k: int | Literal["auto"] = "auto",
        options: dict[str, Any] | None = None,
    ) -> None:
        self.method, self.k, self.options = method, k, options

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _fit_model(self, returns: Any) -> None:
        check_choice("method", self.method, tuple(ESTIMATORS))
        values = validate_data(
            self, _as_panel(returns), ensure_min_samples=3, ensure_min_features=2, **_CHECKS
        )
        k, options = self.k, self.options or {}
        if k == "auto":
            is_countable = min(values.shape) >= _FEWEST_TO_COUNT
            k = (
                min(max(automatic_count(values, options).k, 1), most_factors(values.shape))
                if is_countable
                else 1
            )
        self.model_ = ESTIMATORS[self.method](values, k, **options)
        self.k_ = self.model_.loadings.shape[1]
        self.location_ = self.model_.alpha + self.model_.explained_mean()

    def _checked(self, returns: Any) -> np.ndarray:
        check_is_fitted(self)
        return validate_data(self, _as_panel(returns), reset=False, **_CHECKS)

    def _distances(self, returns: Any) -> tuple[np.ndarray, np.ndarray]:
        """Each row's squared distance and log-determinant of 2 pi times its assets' covariance."""
        deviations = self._checked(returns).astype(float) - self.location_
        risk = jf.covariance(self.model_)
        variance = np.maximum(risk.residual_variance, 1e-10 * self.model_.total_variance)
        seen = ~np.isnan(deviations) & (variance > 0)
        precision = np.divide(1, variance, out=np.zeros(seen.shape), where=seen)
        values, vectors = np.linalg.eigh(risk.factor_covariance)
        loadings = np.nan_to_num(risk.loadings) @ vectors * np.sqrt(np.maximum(values, 0))
        weighted = np.nan_to_num(deviations) * precision
        core = np.eye(self.k_) + np.einsum(
            "tn,nj,nk->tjk", precision, loadings, loadings, optimize=True
        )
        scores = (weighted @ loadings)[:, :, None]
        common = np.sum(scores * np.linalg.solve(core, scores), axis=(1, 2))
        specific = np.log(2 * np.pi * np.where(seen, variance, 1)).sum(axis=1, where=seen)
        return np.nansum(weighted * deviations, axis=1) - common, specific + np.linalg.slogdet(
            core
        )[1]

    def score(self, X: Any, y: Any = None) -> float:
        """The mean Gaussian log-likelihood of some periods, over the assets that each has."""
        distances, determinants = self._distances(X)
        return float(-np.mean(distances + determinants) / 2)


class LatentFactors(ClassNamePrefixFeaturesOutMixin, TransformerMixin, _Fitted):
    """A transformer from returns, with NaN for gaps, to latent factors.

    Args:
        method: An estimator's name, such as "hfa".
        k: The number of factors. "auto" counts them, and takes at least one.
        options: The estimator's options, such as `{"gamma": 10}`.

    Attributes:
        model_: The `FactorModel`, of NumPy arrays.
        k_: The model's number of factors.
        components_: The model's loadings, factors by assets.
        location_: The assets' mean returns.

    Example:
        >>> import numpy as np
        >>> from jaxfactor.sklearn import LatentFactors
        >>> returns = np.random.default_rng(0).normal(size=(40, 5))
        >>> LatentFactors("pca", 2).fit_transform(returns).shape
        (40, 2)
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the model."""
        self._fit_model(X)
        self.components_, self._n_features_out = self.model_.loadings.T, self.k_
        return self

    def transform(self, X: Any) -> np.ndarray:
        """The factors of some periods."""
        values = self._checked(X)
        return self.model_.transform(values).astype(values.dtype)

    def inverse_transform(self, X: Any) -> np.ndarray:
        """The returns that the model gives for some factors."""
        check_is_fitted(self)
        return self.model_.predict(check_array(X, **_CHECKS))


class FactorCovariance(_Fitted):
    """A covariance estimator: loadings on a few factors, plus each asset's own variance.

    Args:
        method: An estimator's name, such as "hfa".
        k: The number of factors. "auto" counts them, and takes at least one.
        options: The estimator's options, such as `{"min_periods": 36}`.

    Attributes:
        covariance_: The dense matrix, assets by assets.
        location_: The assets' mean returns.
        model_: The `FactorModel`, from which `jf.covariance` gives the factored form.
        k_: The model's number of factors.

    Example:
        >>> import numpy as np
        >>> from jaxfactor.sklearn import FactorCovariance
        >>> returns = np.random.default_rng(0).normal(size=(40, 5))
        >>> FactorCovariance(k=1).fit(returns).covariance_.shape
        (5, 5)
    """

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the covariance."""
        self._fit_model(X)
        self.covariance_ = jf.covariance(self.model_).dense()
        return self

    def get_precision(self) -> np.ndarray:
        """The inverse of `covariance_`."""
        check_is_fitted(self)
        return jf.covariance(self.model_).solve(np.eye(self.n_features_in_))

    @property
    def precision_(self) -> np.ndarray:
        """The inverse of `covariance_`."""
        return self.get_precision()

    def mahalanobis(self, X: Any) -> np.ndarray:
        """Each period's squared distance from the mean."""
        return self._distances(X)[0]
