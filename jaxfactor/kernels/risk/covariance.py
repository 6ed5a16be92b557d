"""The covariance of a factor model, kept in factored form."""

from dataclasses import replace
from typing import Any, Generic

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Float

from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.fields import Kind, Matrix, Vector, array_field
from jaxfactor.kernels.model.options import (
    Real,
)
from jaxfactor.kernels.model.prediction import residuals
from jaxfactor.kernels.model.result import result
from jaxfactor.kernels.model.rotation import semidefinite_root
from jaxfactor.kernels.numerics.dense import (
    divide_or_zero,
    epsilon,
    matmul,
    nan_to_zero,
    sqrt_or_zero,
)
from jaxfactor.kernels.numerics.threshold import thresholded_correlation


def usable_assets(loadings: Array, residual_variance: Array) -> Array:
    """The assets that a model has all it needs for."""
    return ~jnp.isnan(residual_variance) & ~jnp.any(jnp.isnan(loadings), axis=-1)


_MOST_CORRELATED = 20_480  # Assets. Their residuals' correlations take over 30 GB to work with.


@result
class FactorCovariance(Generic[Kind]):
    """The fields of `jaxfactor.FactorCovariance`, which documents them."""

    loadings: Matrix[Kind] = array_field("N K")
    factor_covariance: Matrix[Kind] = array_field("K K")
    residual_variance: Vector[Kind] = array_field("N")
    residual_correlation: Matrix[Kind] = array_field("N N", default=None)
    observations: Vector[Kind] = array_field("N", default=None, on_host=True)
    periods_absent: Vector[Kind] = array_field("N", default=None, earlier=0, since=4)


def variances(risk: FactorCovariance) -> Float[Any, " N"]:
    """The diagonal of the covariance matrix."""
    betas = nan_to_zero(risk.loadings)
    total = jnp.sum(matmul(betas, risk.factor_covariance) * betas, axis=1) + nan_to_zero(
        risk.residual_variance
    )
    return jnp.where(usable_assets(risk.loadings, risk.residual_variance), total, jnp.nan)


def residual_part(risk: FactorCovariance, columns: Array) -> Array:
    """The residuals' covariance times some columns."""
    if risk.residual_correlation is None:
        return nan_to_zero(risk.residual_variance)[:, None] * columns
    deviation = sqrt_or_zero(nan_to_zero(risk.residual_variance))[:, None]
    return deviation * matmul(nan_to_zero(risk.residual_correlation), deviation * columns)


def multiply(risk: FactorCovariance, vectors: Float[Any, "N *J"]) -> Float[Any, "N *J"]:
    """The covariance times some vectors."""
    usable = usable_assets(risk.loadings, risk.residual_variance)[:, None]
    columns, betas = (
        jnp.where(usable, vectors.reshape(len(vectors), -1), 0),
        nan_to_zero(risk.loadings),
    )
    common = matmul(betas, matmul(risk.factor_covariance, matmul(betas.T, columns)))
    return jnp.where(usable, common + residual_part(risk, columns), jnp.nan).reshape(vectors.shape)


class _Whitened:
    """A covariance as `C @ (I + U @ U.T) @ C.T`, where C is the residuals' root."""

    def __init__(self, covariance: FactorCovariance) -> None:
        total = nan_to_zero(variances(covariance))
        self.risky = total > 0
        # An asset that the factors span exactly would be divided by zero.
        residual = jnp.maximum(
            nan_to_zero(covariance.residual_variance), epsilon(total) ** 0.6 * total
        )
        self.deviation = jnp.sqrt(jnp.where(self.risky, residual, 1))[:, None]
        self.mixing = None
        if covariance.residual_correlation is not None:
            both = jnp.outer(self.risky, self.risky)
            identity = jnp.eye(len(total), dtype=total.dtype)
            self.mixing = jnp.linalg.cholesky(
                jnp.where(both, covariance.residual_correlation, identity)
            )
        common = matmul(
            nan_to_zero(covariance.loadings), semidefinite_root(covariance.factor_covariance)
        )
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


def solve(risk: FactorCovariance, vectors: Float[Any, "N *J"]) -> Float[Any, "N *J"]:
    """The inverse times some vectors, by Woodbury's identity. An asset with no risk is NaN."""
    whitened = _Whitened(risk)
    inner = whitened.divide(whitened.columns(vectors))
    inner -= matmul(
        whitened.common, cho_solve((whitened.inner_root, True), matmul(whitened.common.T, inner))
    )
    if whitened.mixing is not None:
        inner = solve_triangular(whitened.mixing, inner, lower=True, trans="T")
    return whitened.shaped(inner / whitened.deviation, vectors)


def log_determinant(risk: FactorCovariance) -> Float[Any, ""]:
    """The logarithm of the determinant, over the assets that have risk."""
    whitened = _Whitened(risk)
    roots = [whitened.deviation, jnp.diagonal(whitened.inner_root)]
    roots += [] if whitened.mixing is None else [jnp.diagonal(whitened.mixing)]
    return 2 * sum(jnp.sum(jnp.log(part)) for part in roots)


def root(risk: FactorCovariance, vectors: Float[Any, "N *J"]) -> Float[Any, "N *J"]:
    """`S @ vectors`, where `S @ S.T` is the covariance: it turns white noise into returns."""
    whitened = _Whitened(risk)
    inner = whitened.columns(vectors)
    lift = solve_triangular(
        whitened.identity + whitened.inner_root, matmul(whitened.common.T, inner), lower=True
    )
    inner += matmul(whitened.common, lift)
    inner = inner if whitened.mixing is None else matmul(whitened.mixing, inner)
    return whitened.shaped(inner * whitened.deviation, vectors)


def dense(risk: FactorCovariance) -> Float[Any, "N N"]:
    """The whole covariance matrix."""
    identity = jnp.eye(len(risk.loadings), dtype=risk.loadings.dtype)
    usable = usable_assets(risk.loadings, risk.residual_variance)
    return jnp.where(usable[None, :], multiply(risk, identity), jnp.nan)


def correlation(risk: FactorCovariance) -> Float[Any, "N N"]:
    """The whole matrix of correlations."""
    scale = divide_or_zero(1, sqrt_or_zero(nan_to_zero(variances(risk))))
    scales = jnp.outer(scale, scale)
    return jnp.where(scales > 0, nan_to_zero(dense(risk)) * scales, jnp.nan)


def shrunk(risk: FactorCovariance, shrinkage: Real) -> FactorCovariance:
    """A covariance without residual correlations, moved toward a multiple of the identity."""
    total, share = variances(risk), jnp.asarray(shrinkage, risk.residual_variance.dtype)
    count = jnp.sum((nan_to_zero(total) > 0).astype(share.dtype))
    added = jnp.where(total > 0, share * divide_or_zero(jnp.sum(nan_to_zero(total)), count), 0)
    residual = (1 - share) * nan_to_zero(risk.residual_variance) + added
    return replace(
        risk,
        factor_covariance=(1 - share) * risk.factor_covariance,
        residual_variance=jnp.where(jnp.isnan(total), jnp.nan, residual),
    )


def covariance(
    model: FactorModel,
    returns: Float[Any, "T N"] | None = None,
    threshold: Real | None = None,
    shrinkage: Real = 0.0,
) -> FactorCovariance:
    """A model's covariance of returns, in a form whose memory is linear in the assets."""
    if returns is None and threshold is not None:
        raise ValueError("A threshold needs the returns too, for their residuals.")
    plain = FactorCovariance(model.loadings, model.factor_covariance, model.residual_variance)
    risk = shrunk(plain, shrinkage)
    if returns is None:
        return risk
    if (assets := len(model.alpha)) > _MOST_CORRELATED:
        raise ValueError(
            f"With returns, covariance needs several matrices of {assets:,} x {assets:,} assets, "
            f"and takes at most {_MOST_CORRELATED:,}. Leave out the returns for the factor form."
        )
    own = (1 - jnp.asarray(shrinkage, model.alpha.dtype)) * nan_to_zero(model.residual_variance)
    kept = sqrt_or_zero(divide_or_zero(own, nan_to_zero(risk.residual_variance)))
    sparse = thresholded_correlation(residuals(model, returns), threshold) * jnp.outer(kept, kept)
    return replace(risk, residual_correlation=jnp.fill_diagonal(sparse, 1, inplace=False))
