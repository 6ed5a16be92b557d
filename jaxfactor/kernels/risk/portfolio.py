"""A portfolio's risk and return, split among factors and assets (Zivot 2011)."""

from typing import Any, Generic

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.stats import norm
from jaxtyping import Float

from jaxfactor.kernels.model import prediction
from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.fields import Kind, Matrix, Scalar, Vector, array_field
from jaxfactor.kernels.model.options import Real
from jaxfactor.kernels.model.result import result
from jaxfactor.kernels.numerics.cpu.inverses import invert_each
from jaxfactor.kernels.numerics.dense import divide_or_zero, matmul, nan_to_zero, sqrt_or_zero
from jaxfactor.kernels.risk.covariance import (
    FactorCovariance,
    multiply,
    residual_part,
    usable_assets,
)
from jaxfactor.kernels.risk.tails import History, factors_of, filled_history, past_of, slopes


@result
class PortfolioRisk(Generic[Kind]):
    """The fields of `jaxfactor.PortfolioRisk`, which documents them."""

    alpha: Scalar[Kind] = array_field("*new")
    expected_return: Scalar[Kind] = array_field("*new")
    systematic_variance: Scalar[Kind] = array_field("*new")
    specific_variance: Scalar[Kind] = array_field("*new")
    volatility: Scalar[Kind] = array_field("*new")
    value_at_risk: Scalar[Kind] = array_field("*new")
    expected_shortfall: Scalar[Kind] = array_field("*new")
    betas: Vector[Kind] = array_field("*new K")
    volatility_by_factor: Vector[Kind] = array_field("*new K")
    value_at_risk_by_factor: Vector[Kind] = array_field("*new K")
    expected_shortfall_by_factor: Vector[Kind] = array_field("*new K")
    volatility_specific: Scalar[Kind] = array_field("*new")
    value_at_risk_specific: Scalar[Kind] = array_field("*new")
    expected_shortfall_specific: Scalar[Kind] = array_field("*new")
    volatility_by_asset: Vector[Kind] = array_field("*new N")
    value_at_risk_by_asset: Vector[Kind] = array_field("*new N")
    expected_shortfall_by_asset: Vector[Kind] = array_field("*new N")


@result
class Attribution(Generic[Kind]):
    """The fields of `jaxfactor.Attribution`, which documents them."""

    total: Vector[Kind] = array_field("T")
    alpha: Vector[Kind] = array_field("T")
    specific: Vector[Kind] = array_field("T")
    by_factor: Matrix[Kind] = array_field("T K")


@result
class Stress(Generic[Kind]):
    """The fields of `jaxfactor.Stress`, which documents them."""

    factors: Vector[Kind] = array_field("K")
    by_factor: Vector[Kind] = array_field("*new K")
    asset_returns: Vector[Kind] = array_field("N")
    portfolio_return: Scalar[Kind] = array_field("*new")


def active_weights(weights: Array, benchmark: Array | None) -> tuple[Array, Array]:
    """The weights beyond the benchmark's, with zeros for NaN, and where those were."""
    if benchmark is None:
        return nan_to_zero(weights), jnp.isnan(weights)
    weights, benchmark = jnp.broadcast_arrays(weights, benchmark)
    return nan_to_zero(weights) - nan_to_zero(benchmark), jnp.isnan(weights - benchmark)


def _of_each(function: Any, model: FactorModel, weights: Array, is_missing: Array) -> Any:
    """The function of one vector of weights, or of each row.

    It is NaN if an asset that was left out has a weight, or if another lacks one.
    """
    usable = usable_assets(model.loadings, model.residual_variance)

    def guarded(row: Array, is_missing: Array) -> Any:
        unknown = jnp.any(jnp.where(usable, is_missing, row != 0))
        return jax.tree.map(lambda value: jnp.where(unknown, jnp.nan, value), function(row))

    return (guarded if weights.ndim == 1 else jax.vmap(guarded))(weights, is_missing)


def _simulated_tails(
    history: History, factors: Array, held: Array, betas: Array, level: Array, half_life: Any
) -> dict[str, Array]:
    """The tails by filtered historical simulation, and each position times its derivative."""
    parts: dict[str, Array] = {}
    for name in ("value_at_risk", "expected_shortfall"):
        total, by_return, by_unseen = slopes(past_of(history, held), level, half_life, name)
        by_asset = held * matmul(by_return, history.returns)
        if by_unseen is not None and history.unseen is not None:
            by_asset += 2 * held**2 * matmul(by_unseen, history.unseen)
        by_factor = betas * matmul(by_return, nan_to_zero(factors))
        parts |= {
            name: total,
            f"{name}_by_asset": by_asset + 0 * total,  # Without a total, there are no parts.
            f"{name}_by_factor": by_factor + 0 * total,
            f"{name}_specific": total - jnp.sum(by_factor),
        }
    return parts


def portfolio_risk(
    model: FactorModel,
    weights: Float[Any, "*new N"],
    benchmark: Float[Any, "*new N"] | None,
    level: Real,
    covariance: FactorCovariance | None,
    history: Float[Any, "past N"] | None,
    factors: Float[Any, "past K"] | None,
    half_life: Real | None,
) -> PortfolioRisk:
    """A portfolio's alpha, betas and risk, and Euler's contributions to that risk."""
    if history is None and (factors is not None or half_life is not None):
        raise ValueError("factors and half_life are for the simulated tails, so give a history.")
    risk = covariance or FactorCovariance(
        model.loadings, model.factor_covariance, model.residual_variance
    )
    loadings, alphas = nan_to_zero(risk.loadings), nan_to_zero(model.alpha)
    confidence = jnp.asarray(level, alphas.dtype)
    multiples = {"value_at_risk": norm.ppf(confidence)}
    multiples["expected_shortfall"] = norm.pdf(multiples["value_at_risk"]) / (1 - confidence)
    if history is not None:
        series = factors_of(model, history, factors)
        past = filled_history(history, series, model.alpha, loadings, risk.residual_variance)

    def of(held: Array) -> PortfolioRisk:
        betas, alpha = matmul(held, loadings), matmul(held, alphas)
        by_factor = betas * matmul(risk.factor_covariance, betas)
        specific = matmul(held, residual_part(risk, held[:, None])[:, 0])
        variance = jnp.sum(by_factor) + specific
        deviation, premia = sqrt_or_zero(variance), betas * model.factor_mean
        variances_and_means = {
            "": (variance, alpha + jnp.sum(premia)),
            "_by_factor": (by_factor, premia),
            "_specific": (specific, alpha),
            "_by_asset": (
                held * nan_to_zero(multiply(risk, held)),
                held * (alphas + matmul(loadings, model.factor_mean)),
            ),
        }
        parts = {}
        for suffix, (variance_part, mean) in variances_and_means.items():
            share = parts[f"volatility{suffix}"] = divide_or_zero(variance_part, deviation)
            parts |= {f"{name}{suffix}": x * share - mean for name, x in multiples.items()}
        if history is not None:
            parts |= _simulated_tails(past, series, held, betas, confidence, half_life)
        return PortfolioRisk(
            alpha=alpha,
            expected_return=alpha + jnp.sum(premia),
            systematic_variance=jnp.sum(by_factor),
            specific_variance=specific,
            betas=betas,
            **parts,
        )

    return _of_each(of, risk, *active_weights(weights, benchmark))  # type: ignore[arg-type]


def return_attribution(
    model: FactorModel,
    weights: Float[Any, "*T N"],
    returns: Float[Any, "T N"],
    benchmark: Float[Any, "*T N"] | None,
) -> Attribution:
    """Split a portfolio's realised returns over the model's sample."""
    held, is_missing = (
        jnp.broadcast_to(x, returns.shape) for x in active_weights(weights, benchmark)
    )
    residuals = prediction.residuals(model, returns)
    unknown = jnp.any(jnp.where(jnp.isnan(residuals), held != 0, is_missing), axis=1)
    if weights.ndim == 2:
        unknown |= jnp.all(jnp.isnan(weights), axis=1)
    if model.exposures is None:
        betas = matmul(held, nan_to_zero(model.loadings))
    else:
        betas = jnp.sum(held[:, :, None] * nan_to_zero(model.exposures), axis=1)
    parts = returns, prediction.alpha_by_period(model), residuals
    total, alpha, specific = (jnp.sum(held * nan_to_zero(part), axis=1) for part in parts)
    return Attribution(
        jnp.where(unknown, jnp.nan, total),
        jnp.where(unknown, jnp.nan, alpha),
        jnp.where(unknown, jnp.nan, specific),
        jnp.where(unknown[:, None], jnp.nan, betas * nan_to_zero(model.factors)),
    )


def stress_test(
    model: FactorModel,
    shocks: Float[Any, " K"],
    weights: Float[Any, "*new N"] | None,
    benchmark: Float[Any, "*new N"] | None,
) -> Stress:
    """The returns that some factor returns imply."""
    given = ~jnp.isnan(shocks)
    block = jnp.where(jnp.outer(given, given), model.factor_covariance, 0)
    pull = matmul(
        invert_each(block[:, :, None])[0][:, :, 0], nan_to_zero(shocks) - model.factor_mean
    )
    factors = jnp.where(given, shocks, model.factor_mean + matmul(model.factor_covariance, pull))
    loadings = nan_to_zero(model.loadings)
    assets = jnp.where(
        jnp.any(jnp.isnan(model.loadings), axis=1), jnp.nan, matmul(loadings, factors)
    )
    if weights is None:
        return Stress(factors, None, assets, None)
    parts = _of_each(
        lambda held: matmul(held, loadings) * factors, model, *active_weights(weights, benchmark)
    )
    return Stress(factors, parts, assets, jnp.sum(parts, axis=-1))
