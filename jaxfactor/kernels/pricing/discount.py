"""Tangency weights and robust discount factors (Lettau and Pelger 2020, sections 1.1 and 1.4)."""

from typing import Any, Generic, Literal, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfactor.kernels.model.bases import mix
from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.fields import Kind, Scalar, Vector, array_field
from jaxfactor.kernels.model.options import Real
from jaxfactor.kernels.model.result import result
from jaxfactor.kernels.model.status import Status
from jaxfactor.kernels.numerics.dense import (
    diagonal,
    divide_or_zero,
    matmul,
    nan_to_zero,
    sqrt_or_zero,
)
from jaxfactor.kernels.pricing.elastic_net import elastic_net, solve_on
from jaxfactor.kernels.pricing.fit import if_ok, moments_of_factors, status_of

Method = Literal["tangency", "kns", "smv"]


@result
class DiscountFactor(Generic[Kind]):
    """The fields of `jaxfactor.DiscountFactor`, which documents them."""

    weights: Vector[Kind] = array_field("K")
    selected: Vector[Kind] = array_field("K")
    asset_weights: Vector[Kind] = array_field("N")
    returns: Vector[Kind] = array_field("T")
    values: Vector[Kind] = array_field("T")
    sharpe: Scalar[Kind] = array_field("")
    l1: Scalar[Kind] = array_field("")
    l2: Scalar[Kind] = array_field("")
    status: Scalar[Kind, Status] = array_field("")


class Position(NamedTuple):
    """Weights on factors, which of them are held, and the penalties that gave them."""

    weights: Array
    selected: Array
    l1: Array
    l2: Array


def position(
    mean: Array,
    covariance: Array,
    periods: Array,
    allowed: Array,
    method: str = "tangency",
    *,
    select: Any = None,
    l1: Any = None,
    l2: Any = None,
    sharpe_prior: Any = None,
    periods_per_year: Any = 12,
    shrinkage: Any = None,
) -> Position:
    """The portfolio of the allowed factors, by the rules of `discount_factor`."""
    if method == "tangency" and any(x is not None for x in (select, l1, l2, sharpe_prior)):
        raise ValueError("select, l1, l2 and sharpe_prior apply to 'kns' and 'smv' only.")
    if l2 is not None and sharpe_prior is not None:
        raise ValueError("Give l2 or sharpe_prior, not both: the prior sets l2.")

    def number(value: Any) -> Array:
        return jnp.asarray(0 if value is None else value).astype(mean.dtype)

    allowed &= diagonal(covariance) > 0
    trace = jnp.sum(jnp.where(allowed, diagonal(covariance), 0))
    identity = jnp.eye(len(mean), dtype=mean.dtype)
    if shrinkage is not None:
        target = divide_or_zero(trace, number(jnp.sum(allowed))) * identity
        covariance = covariance + number(shrinkage) * (target - covariance)
    l1, l2 = number(l1), number(l2)
    if sharpe_prior is not None:
        l2 = number(periods_per_year) * trace / (number(periods) * number(sharpe_prior) ** 2)
    if method != "tangency" and len(mean):
        most = jnp.asarray(len(mean) if select is None else select)
        weights, allowed, l1 = elastic_net(mean, covariance + l2 * identity, l1, most, allowed)
        if method == "kns":
            return Position(weights, allowed, l1, l2)
    return Position(solve_on(allowed, covariance, mean[:, None])[:, 0], allowed, l1, l2)


def discount_factor(
    factors: Float[Any, "T K"] | FactorModel,
    method: Method,
    select: int | None,
    l1: Real | None,
    l2: Real | None,
    sharpe_prior: Real | None,
    periods_per_year: Real,
    shrinkage: Real,
    period_weights: Float[Any, " T"] | None,
) -> DiscountFactor:
    """The mean-variance portfolio of some factors, plain or robust, and its discount factor."""
    series = factors.factors if isinstance(factors, FactorModel) else factors
    fit = moments_of_factors(series, period_weights)
    held = position(
        fit.mean,
        fit.covariance,
        fit.panel.counts[0],
        ~fit.collinear,
        method,
        select=select,
        l1=l1,
        l2=l2,
        sharpe_prior=sharpe_prior,
        periods_per_year=periods_per_year,
        shrinkage=shrinkage,
    )
    status = status_of(fit)
    mean = matmul(held.weights, fit.mean)
    deviation = sqrt_or_zero(matmul(held.weights, matmul(fit.covariance, held.weights)))
    weights, sharpe = if_ok(status, held.weights, divide_or_zero(mean, deviation))
    returns = jnp.where(fit.panel.periods, matmul(nan_to_zero(series), weights), jnp.nan)
    in_assets = None
    if isinstance(factors, FactorModel):
        in_assets = mix(factors.factor_weights, jnp.diag(weights)).sum(axis=1)
    values = 1 - (returns - mean)
    return DiscountFactor(
        weights, held.selected, in_assets, returns, values, sharpe, held.l1, held.l2, status
    )
