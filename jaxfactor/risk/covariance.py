"""The covariance of a factor model, kept in factored form."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Float, Int

from jaxfactor.model.factor_model import FactorModel, known
from jaxfactor.model.result import Result, host_field, result
from jaxfactor.model.rotation import semidefinite_root
from jaxfactor.numerics.dense import divide_or_zero, epsilon, matmul, sqrt_or_zero
from jaxfactor.numerics.threshold import thresholded_correlation


def usable_assets(loadings: Array, residual_variance: Array) -> Array:
    """The assets that a model has all it needs for."""
    return ~jnp.isnan(residual_variance) & ~jnp.any(jnp.isnan(loadings), axis=-1)


class _Whitened:
    """`C @ (I + U @ U.T) @ C.T`, with C the residuals' root, over the assets that have risk."""

    def __init__(self, covariance: "FactorCovariance") -> None:
        total = known(FactorCovariance.variances(covariance))
        self.risky = total > 0
        # An asset that the factors span exactly would be divided by zero.
        residual = jnp.maximum(known(covariance.residual_variance), epsilon(total) ** 0.6 * total)
        self.deviation = jnp.sqrt(jnp.where(self.risky, residual, 1))[:, None]
        self.mixing = None
        if covariance.residual_correlation is not None:
            both = jnp.outer(self.risky, self.risky)
            identity = jnp.eye(len(total), dtype=total.dtype)
            self.mixing = jnp.linalg.cholesky(
                jnp.where(both, covariance.residual_correlation, identity)
            )
        common = matmul(known(covariance.loadings), semidefinite_root(covariance.factor_covariance))
        self.common = self.divide(jnp.where(self.risky[:, None], common, 0))
        self.identity = jnp.eye(common.shape[1], dtype=total.dtype)
        self.inner_root = jnp.linalg.cholesky(self.identity + matmul(self.common.T, self.common))

    def divide(self, columns: Array) -> Array:
        columns = columns / self.deviation
        return (
            columns if self.mixing is None else solve_triangular(self.mixing, columns, lower=True)
        )

    def columns(self, vectors: Array) -> Array:
        return jnp.where(self.risky[:, None], vectors.reshape(len(vectors), -1), 0)

    def shaped(self, columns: Array, like: Array) -> Array:
        return jnp.where(self.risky[:, None], columns, jnp.nan).reshape(like.shape)


@result
class FactorCovariance(Result):
    """`loadings @ factor_covariance @ loadings.T` plus the residuals' covariance.

    Its methods take a vector over the assets, or a matrix with the assets in its rows. They work
    on the assets that the model has, and give NaN for the others.

    Attributes:
        residual_correlation: None if the residuals are uncorrelated. Only then is memory linear.
        observations: The model's, with its `periods_absent`, for pandas and NumPy input.
    """

    loadings: Float[Any, "N K"]
    factor_covariance: Float[Any, "K K"]
    residual_variance: Float[Any, " N"]
    residual_correlation: Float[Any, "N N"] | None = None
    observations: Int[Any, " N"] | None = host_field()
    periods_absent: Int[Any, " N"] | None = host_field()

    def variances(self) -> Float[Any, " N"]:
        """The diagonal."""
        betas = known(self.loadings)
        total = jnp.sum(matmul(betas, self.factor_covariance) * betas, axis=1) + known(
            self.residual_variance
        )
        return jnp.where(usable_assets(self.loadings, self.residual_variance), total, jnp.nan)

    def multiply(self, vectors: Float[Any, "N *J"]) -> Float[Any, "N *J"]:
        """The covariance times some vectors."""
        usable = usable_assets(self.loadings, self.residual_variance)[:, None]
        columns, betas = (
            jnp.where(usable, vectors.reshape(len(vectors), -1), 0),
            known(self.loadings),
        )
        common = matmul(betas, matmul(self.factor_covariance, matmul(betas.T, columns)))
        return jnp.where(usable, common + self._residual_part(columns), jnp.nan).reshape(
            vectors.shape
        )

    def solve(self, vectors: Float[Any, "N *J"]) -> Float[Any, "N *J"]:
        """The inverse times some vectors, by Woodbury's identity. An asset with no risk is NaN."""
        own = _Whitened(self)
        inner = own.divide(own.columns(vectors))
        inner -= matmul(own.common, cho_solve((own.inner_root, True), matmul(own.common.T, inner)))
        if own.mixing is not None:
            inner = solve_triangular(own.mixing, inner, lower=True, trans="T")
        return own.shaped(inner / own.deviation, vectors)

    def log_determinant(self) -> Float[Any, ""]:
        """Over the assets that have risk."""
        own = _Whitened(self)
        roots = [own.deviation, jnp.diagonal(own.inner_root)]
        roots += [] if own.mixing is None else [jnp.diagonal(own.mixing)]
        return 2 * sum(jnp.sum(jnp.log(root)) for root in roots)

    def root(self, vectors: Float[Any, "N *J"]) -> Float[Any, "N *J"]:
        """`S @ vectors`, where `S @ S.T` is the covariance: it turns white noise into returns."""
        own = _Whitened(self)
        inner = own.columns(vectors)
        lift = solve_triangular(
            own.identity + own.inner_root, matmul(own.common.T, inner), lower=True
        )
        inner += matmul(own.common, lift)
        inner = inner if own.mixing is None else matmul(own.mixing, inner)
        return own.shaped(inner * own.deviation, vectors)

    def dense(self) -> Float[Any, "N N"]:
        """The whole matrix."""
        identity = jnp.eye(len(self.loadings), dtype=self.loadings.dtype)
        usable = usable_assets(self.loadings, self.residual_variance)
        return jnp.where(usable[None, :], FactorCovariance.multiply(self, identity), jnp.nan)

    def correlation(self) -> Float[Any, "N N"]:
        """The whole matrix of correlations."""
        scale = divide_or_zero(1, sqrt_or_zero(known(FactorCovariance.variances(self))))
        scales = jnp.outer(scale, scale)
        return jnp.where(scales > 0, known(FactorCovariance.dense(self)) * scales, jnp.nan)

    def _residual_part(self, columns: Array) -> Array:
        if self.residual_correlation is None:
            return known(self.residual_variance)[:, None] * columns
        deviation = sqrt_or_zero(known(self.residual_variance))[:, None]
        return deviation * matmul(known(self.residual_correlation), deviation * columns)


def covariance(
    model: FactorModel,
    returns: Float[Any, "T N"] | None = None,
    *,
    threshold: float | None = None,
    shrinkage: float = 0.0,
) -> FactorCovariance:
    """A model's covariance of returns, in a form whose memory is linear in the assets.

    Args:
        model: Any fitted model.
        returns: Those of the fit, to keep the larger correlations of their residuals (Lettau and
            Pelger's footnote 24). That takes a square matrix of the assets.
        threshold: The least correlation kept. By default, `2 * sqrt(log(N) / T)`.
        shrinkage: From 0 to 1: moves the covariance toward the mean variance times the identity.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> risk = jf.covariance(jf.pca(np.random.default_rng(0).normal(size=(120, 15)), 2))
        >>> np.allclose(risk.dense() @ risk.solve(np.ones(15)), 1)
        True
    """
    if returns is None and threshold is not None:
        raise ValueError("A threshold needs the returns too, for their residuals.")
    plain = FactorCovariance(model.loadings, model.factor_covariance, model.residual_variance)
    variances, share = plain.variances(), jnp.asarray(shrinkage, model.alpha.dtype)
    count = jnp.sum((known(variances) > 0).astype(share.dtype))
    added = jnp.where(variances > 0, share * divide_or_zero(jnp.sum(known(variances)), count), 0)
    residual = (1 - share) * known(model.residual_variance) + added
    correlation = None
    if returns is not None:
        kept = sqrt_or_zero(divide_or_zero(residual - added, residual))
        correlation = thresholded_correlation(FactorModel.residuals(model, returns), threshold)
        correlation = jnp.fill_diagonal(correlation * jnp.outer(kept, kept), 1, inplace=False)
    return replace(
        plain,
        factor_covariance=(1 - share) * model.factor_covariance,
        residual_variance=jnp.where(jnp.isnan(variances), jnp.nan, residual),
        residual_correlation=correlation,
    )
