"""Standard errors of latent factors, their loadings and the common component (Bai 2003)."""

from typing import Any, Generic

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.fields import Kind, Matrix, Scalar, array_field
from jaxfactor.kernels.model.result import result
from jaxfactor.kernels.model.status import Status
from jaxfactor.kernels.numerics.dense import matmul, sqrt_or_zero
from jaxfactor.kernels.pricing.inference import bartlett_smooth, default_lags
from jaxfactor.kernels.pricing.latent_noise import LatentNoise, latent_noise
from jaxfactor.kernels.pricing.stacks import inner_products, outer_rows
from jaxfactor.kernels.runtime.batching import map_each

_STUDENT = 0.811001664, 1.304028900, 1.440076776, 1.210364705, 1.0  # By falling powers of 1 / df.


@result
class StandardErrors(Generic[Kind]):
    """The fields of `jaxfactor.StandardErrors`, which documents them."""

    factors: Matrix[Kind] = array_field("T K")
    loadings: Matrix[Kind] = array_field("N K")
    common: Matrix[Kind] = array_field("T N")
    status: Scalar[Kind, Status] = array_field("")


def _student_margin(freedom: Float[Array, " N"]) -> Float[Array, " N"]:
    """Student's 97.5% point over the normal's, by its Cornish-Fisher series."""
    return jnp.polyval(jnp.array(_STUDENT, freedom.dtype), 1 / jnp.maximum(freedom, 1))


def _loadings_covariance(parts: LatentNoise, lags: Any) -> Float[Array, "N K K"]:
    """Newey and West's sandwich for each asset's regression on a constant and the factors.

    A short history says little of its own noise, so each is widened to Student's interval.
    """
    design, noise = parts.design, parts.noise
    count = jnp.sum(parts.periods).astype(noise.dtype)
    lags = default_lags(count) if lags is None else jnp.minimum(lags, len(noise) - 1)

    def long_run_products(regressor: Float[Array, " T"]) -> Float[Array, "P N"]:
        return matmul(design.T, noise * bartlett_smooth(noise * regressor[:, None], lags))

    middle = jnp.moveaxis(map_each(long_run_products, design.T), 2, 0)
    slopes = parts.by_asset[:, 1:] * _student_margin(parts.freedom)[:, None, None]
    return matmul(slopes, matmul(middle, slopes.mT))


def standard_errors(
    model: FactorModel,
    returns: Float[Any, "T N"],
    lags: int | None,
    period_weights: Float[Any, " T"] | None,
) -> StandardErrors:
    """The errors of each period's regression and of each asset's, and their sum in each cell."""
    parts = latent_noise(model, returns, period_weights)
    of_factors = parts.covariance + outer_rows(parts.bias, parts.bias)
    of_loadings = _loadings_covariance(parts, lags)
    common = inner_products(of_factors, outer_rows(parts.loadings, parts.loadings))
    common += inner_products(outer_rows(parts.factors, parts.factors), of_loadings)

    has_result = parts.status < int(Status.TOO_LITTLE_DATA)
    periods, assets = (has_result & x[:, None] for x in (parts.periods, parts.assets))

    def errors(variances: Array, is_known: Array) -> Array:
        return jnp.where(is_known, sqrt_or_zero(variances), jnp.nan)

    return StandardErrors(
        errors(jnp.diagonal(of_factors, axis1=1, axis2=2), periods),
        errors(jnp.diagonal(of_loadings, axis1=1, axis2=2), assets),
        errors(common, periods & assets.T),
        parts.status,
    )
