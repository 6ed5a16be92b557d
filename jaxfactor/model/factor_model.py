"""The result of every estimator."""

from dataclasses import field, replace
from typing import Any, Literal, Self, TypeVar

import jax.numpy as jnp
from jaxtyping import Bool, Float, Int

from jaxfactor.api import text
from jaxfactor.model import rotation
from jaxfactor.model.result import host_field, result
from jaxfactor.numerics.dense import divide_or_zero, epsilon, matmul, times_small
from jaxfactor.numerics.regression import contract

Model = TypeVar("Model", bound="FactorModel")


def known(values: Any) -> Any:
    """Zeros in place of the NaN of what was left out, so that it spoils no sum or gradient."""
    return jnp.where(jnp.isnan(values), 0, values)


def mix(rows: Any, matrix: Any) -> Any:
    """`rows @ matrix`, where rows of NaN stay NaN and stay out of the gradient."""
    return jnp.where(jnp.isnan(rows), jnp.nan, times_small(known(rows), matrix))


@result
class FactorModel:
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
        heywood_assets: The same for assets (`mlfa`, `apc_x`, `hfa_x`).
        log_likelihood: Gaussian log-likelihood of the observed returns (`mlfa`).
        communalities: Common share of each asset's variance (`mlfa`).
        filled: The returns with their gaps filled (`apc_em`).
        alpha_se: Standard errors, and with `loadings_se` those of the betas (`time_series_model`).
        alpha_t: t-statistics, and with `loadings_t` those of the betas (`time_series_model`).
        factors_t: Each period's t-statistics (`cross_section_model`).
        flagged_periods: Periods with an empty industry or collinear exposures, where the factors
            that cannot be told apart are NaN (`cross_section_model`).
        exposures: The loadings in each period, if they change. `loadings` are the latest.
        weight_history: `factor_weights` in each period, on request (`cross_section_model`).
        periods_absent: The periods used since each asset's last return, for pandas and NumPy input.
    """

    factors: Float[Any, "T K"]
    loadings: Float[Any, "N K"]
    alpha: Float[Any, " N"]
    residual_variance: Float[Any, " N"]
    factor_mean: Float[Any, " K"]
    factor_covariance: Float[Any, "K K"]
    factor_weights: Float[Any, "N K"]
    total_variance: Float[Any, " N"]
    r_squared: Float[Any, " N"]
    observations: Int[Any, " N"]
    periods_used: Bool[Any, " T"]
    status: Int[Any, ""]
    converged: Bool[Any, ""]
    iterations: Int[Any, ""]
    method: str = field(metadata={"static": True})
    period_variance: Float[Any, " T"] | None = None
    asset_scale: Float[Any, " N"] | None = None
    heywood_periods: Bool[Any, " T"] | None = None
    heywood_assets: Bool[Any, " N"] | None = None
    log_likelihood: Float[Any, ""] | None = None
    communalities: Float[Any, " N"] | None = None
    filled: Float[Any, "T N"] | None = None
    alpha_se: Float[Any, " N"] | None = None
    alpha_t: Float[Any, " N"] | None = None
    loadings_se: Float[Any, "N K"] | None = None
    loadings_t: Float[Any, "N K"] | None = None
    factors_t: Float[Any, "T K"] | None = None
    flagged_periods: Bool[Any, " T"] | None = None
    exposures: Float[Any, "T N K"] | None = None
    weight_history: Float[Any, "T N K"] | None = None
    periods_absent: Int[Any, " N"] | None = host_field()

    @property
    def is_latent(self) -> bool:
        """Whether the signs and order of the factors are a convention."""
        return self.method not in ("time_series", "cross_section")

    def explained_mean(self) -> Float[Any, " N"]:
        """`loadings @ factor_mean`: an asset's expected return is this plus its `alpha`."""
        explained = matmul(known(self.loadings), self.factor_mean)
        return jnp.where(jnp.isnan(self.alpha), jnp.nan, explained)

    def fitted(self) -> Float[Any, "T N"]:
        """`alpha + factors @ loadings.T` in every cell of the sample, gaps included."""
        if self.exposures is None:
            return self._fit_of(self.factors)
        unknown = jnp.isnan(self.factors)[:, None, :] & (self.exposures != 0)
        parts = known(self.factors)[:, None, :] * known(self.exposures)
        unknown = jnp.any(unknown | jnp.isnan(self.exposures), axis=2)
        return jnp.where(unknown, jnp.nan, self.alpha[None, :] + jnp.sum(parts, axis=2))

    def residuals(self, returns: Float[Any, "T N"]) -> Float[Any, "T N"]:
        """`returns` less the fitted values, over the periods and assets of the fit.

        For other periods, use `returns - model.predict(model.transform(returns))`.
        """
        return returns - FactorModel.fitted(self)

    def predict(self, factors: Float[Any, "new K"]) -> Float[Any, "new N"]:
        """The returns that the model gives for some factor returns."""
        return self._fit_of(factors)

    def transform(self, returns: Float[Any, "new N"]) -> Float[Any, "new K"]:
        """The factors of new periods: `returns @ factor_weights`.

        A missing return is replaced by its fitted value, given the assets that are present.
        A period with no more assets than factors gets NaN.
        """
        assets, k = self.loadings.shape
        weights, loadings, alpha = map(known, (self.factor_weights, self.loadings, self.alpha))
        held = jnp.any(weights != 0, axis=1)[None, :]
        mask = (~jnp.isnan(returns) & held).astype(weights.dtype)
        surprise = matmul(mask * (known(returns) - alpha[None, :]), weights)

        products = weights.T[:, None, :] * loadings.T[None, :, :]
        exposure = contract(products.reshape(k * k, assets), mask, 1).T.reshape(len(mask), k, k)
        enough = jnp.sum(mask, axis=1) > k if k else jnp.ones(len(mask), bool)
        unused = jnp.diag(jnp.all(weights == 0, axis=0).astype(weights.dtype))[None]
        system = jnp.where(enough[:, None, None], exposure + unused, jnp.eye(k, dtype=mask.dtype))
        if self.method == "cross_section":  # A constraint on the factors makes it singular.
            common = matmul(jnp.linalg.pinv(system, epsilon(mask) ** 0.6), surprise[:, :, None])[
                :, :, 0
            ]
        else:
            common = jnp.linalg.solve(system, surprise[:, :, None])[:, :, 0]
        factors = matmul(alpha, weights)[None, :] + matmul(common, matmul(loadings.T, weights))
        return jnp.where(enough[:, None] & self._has_result(), factors, jnp.nan)

    def variance_explained(self) -> Float[Any, " K"]:
        """Each factor's share of the panel's variance, beyond that of the factors before it."""
        parts = (
            matmul(known(self.loadings), rotation.semidefinite_root(self.factor_covariance)) ** 2
        )
        weight = known(self.total_variance) * (self.observations - 1).astype(parts.dtype)
        explained = divide_or_zero(weight * known(self.r_squared), jnp.sum(parts, axis=1))
        return matmul(explained, parts) / jnp.sum(weight)

    def mimicking_weights(self, *, sum_to_one: bool = False) -> Float[Any, "N K"]:
        """Portfolios with a beta of one on their own factor and zero on the others.

        With `sum_to_one`, each is instead scaled to be fully invested, as in Zivot (2011,
        equation 15). That is unstable for a long-short factor, whose weights sum to about zero.
        """
        weights = self.factor_weights  # Those of a cross-section are such portfolios already.
        if self.method != "cross_section":
            weights = mix(weights, rotation.inverse(matmul(known(self.loadings).T, known(weights))))
        if not sum_to_one:
            return weights
        return mix(weights, rotation.inverse(jnp.diag(jnp.sum(known(weights), axis=0))))

    def rescale(self, to: Literal["factors", "variance", "weights", "loadings"]) -> Self:
        """The same fit in another scaling of the factors.

        Args:
            to: What becomes orthonormal. `"factors"` is the scaling of the APC family,
                `"weights"` that of `pca`, and `"variance"` (a `factor_covariance` of identity)
                that of `mlfa`. Each factor is made orthogonal to those before it.
        """
        if to == "variance":
            return self._change_basis(rotation.whitening(self.factor_covariance))
        columns = {
            "factors": self.factors,
            "weights": self.factor_weights,
            "loadings": self.loadings,
        }
        if to not in columns:
            raise ValueError(
                f"to must be 'factors', 'variance', 'weights' or 'loadings', not {to!r}."
            )
        products = matmul(known(columns[to]).T, known(columns[to]))
        if to == "loadings":
            return self._change_basis(rotation.covariance_root(products))
        return self._change_basis(rotation.whitening(products))

    def varimax(self, *, normalize: bool = True) -> Self:
        """The same fit, rotated so that each factor loads on few assets.

        Factors come in order of their sum of squared loadings, and loadings sum to a positive
        number. The rotation is orthogonal, so `rescale("variance")` first for factors that are
        uncorrelated afterwards.

        Args:
            normalize: Give every asset the same weight in the criterion (Kaiser), as R does.
        """
        return self._change_basis(rotation.varimax(known(self.loadings), normalize))

    def procrustes(self, loadings: Float[Any, "N K"]) -> Self:
        """The same fit, rotated so that its loadings are as near as they can be to `loadings`.

        Assets with NaN on either side are ignored.
        """
        overlap = matmul(known(self.loadings).T, known(loadings))
        return self._change_basis(rotation.nearest_rotation(overlap))

    def summary(self) -> str:
        """A table of the fit and of each factor, for printing."""
        return text.summary(self)

    def __repr__(self) -> str:
        return text.one_line(self)

    def _has_result(self) -> Any:
        return ~jnp.all(jnp.isnan(self.alpha))

    def _fit_of(self, factors: Any) -> Any:
        fit = known(self.alpha)[None, :] + matmul(known(factors), known(self.loadings).T)
        exposed = (known(self.loadings) != 0).astype(fit.dtype)
        unknown = matmul(jnp.isnan(factors).astype(fit.dtype), exposed.T) > 0
        unknown |= jnp.all(jnp.isnan(factors), axis=1, keepdims=True) & (factors.shape[1] > 0)
        unknown |= (jnp.isnan(self.alpha) | jnp.any(jnp.isnan(self.loadings), axis=1))[None, :]
        return jnp.where(unknown, jnp.nan, fit)

    def _change_basis(self, basis: Any) -> Self:
        """The model whose factors are `factors @ basis`."""
        return change_basis(self, basis, rotation.inverse(basis).T)


def change_basis(model: Model, basis: Any, dual: Any) -> Model:
    """Factors times `basis`, and loadings times `dual`. Errors of the old ones are dropped."""
    moved = {
        name: mix(value, matrix)
        for name, matrix in (("exposures", dual), ("weight_history", basis))
        if (value := getattr(model, name)) is not None
    }
    return replace(
        model,
        factors=mix(model.factors, basis),
        loadings=mix(model.loadings, dual),
        factor_mean=matmul(model.factor_mean, basis),
        factor_covariance=matmul(basis.T, matmul(model.factor_covariance, basis)),
        factor_weights=mix(model.factor_weights, basis),
        loadings_se=None,
        loadings_t=None,
        factors_t=None,
        **moved,
    )
