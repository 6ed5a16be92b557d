"""The same fit in another basis of the factors."""

from dataclasses import replace
from typing import Any, Literal

import jax.numpy as jnp
from jaxtyping import Float

from jaxfactor.kernels.model import rotation
from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.numerics.dense import matmul, nan_to_zero

# The fields, other than standard errors, that a latent model has in the basis of its factors.
TURNING = (
    "factors",
    "loadings",
    "factor_weights",
    "factor_mean",
    "factor_covariance",
    "exposures",
    "characteristic_weights",
)


def has_moving_loadings(model: FactorModel) -> bool:
    """Whether the loadings are those of one period, from a rule that holds in every period."""
    return model.characteristic_weights is not None


def anchors(model: FactorModel) -> Float[Any, "... J M"]:
    """What identifies each latent factor, in rows: its loadings, or the rule that gives them."""
    table: Any = model.characteristic_weights if has_moving_loadings(model) else model.loadings
    rows = table.mT
    return rows[..., : rows.shape[-2] - model.observed_count, :] if model.observed_count else rows


def mix(rows: Any, matrix: Any) -> Any:
    """`rows @ matrix`, where rows of NaN stay NaN and stay out of the gradient."""
    return jnp.where(jnp.isnan(rows), jnp.nan, matmul(nan_to_zero(rows), matrix))


def change_basis(model: FactorModel, basis: Any, dual: Any) -> FactorModel:
    """Factors times `basis`, and loadings times `dual`. Errors of the old ones are dropped."""
    moved = {
        name: mix(value, matrix)
        for name, matrix in (
            ("exposures", dual),
            ("characteristic_weights", dual),
            ("weight_history", basis),
        )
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


def in_basis(model: FactorModel, basis: Any) -> FactorModel:
    """The model whose factors are `factors @ basis`."""
    return change_basis(model, basis, rotation.inverse(basis).T)


def rescale(
    model: FactorModel, to: Literal["factors", "variance", "weights", "loadings"]
) -> FactorModel:
    """The same fit in another scaling of the factors."""
    if to == "variance":
        return in_basis(model, rotation.whitening(model.factor_covariance))
    columns = {
        "factors": model.factors,
        "weights": model.factor_weights,
        "loadings": model.loadings,
    }
    if to not in columns:
        raise ValueError(f"to must be 'factors', 'variance', 'weights' or 'loadings', not {to!r}.")
    products = matmul(nan_to_zero(columns[to]).T, nan_to_zero(columns[to]))
    if to == "loadings":
        return in_basis(model, rotation.covariance_root(products))
    return in_basis(model, rotation.whitening(products))


def varimax(model: FactorModel, normalize: bool) -> FactorModel:
    """The same fit, rotated so that each factor loads on few assets."""
    return in_basis(model, rotation.varimax(nan_to_zero(model.loadings), normalize))


def procrustes(model: FactorModel, loadings: Float[Any, "N K"]) -> FactorModel:
    """The same fit, rotated so that its loadings are as near as they can be to `loadings`."""
    overlap = matmul(nan_to_zero(model.loadings).T, nan_to_zero(loadings))
    return in_basis(model, rotation.nearest_rotation(overlap))
