"""A portfolio's risk and return, split among factors and assets (Zivot 2011)."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.stats import norm
from jaxtyping import Float

from jaxfactor.model.factor_model import FactorModel, known
from jaxfactor.model.result import Result, result
from jaxfactor.numerics.dense import divide_or_zero, invert_each, matmul, sqrt_or_zero
from jaxfactor.risk.covariance import FactorCovariance, usable_assets


@result
class PortfolioRisk(Result):
    """One period's risk under normal returns. With changing weights, each field has a date axis.

    Value at risk and expected shortfall are losses. Each of them, and the volatility, is the sum
    of its parts `_by_asset`, and also that of its parts `_by_factor` and its `_specific` part.
    """

    alpha: Float[Any, " *new"]
    expected_return: Float[Any, " *new"]
    systematic_variance: Float[Any, " *new"]
    specific_variance: Float[Any, " *new"]
    volatility: Float[Any, " *new"]
    value_at_risk: Float[Any, " *new"]
    expected_shortfall: Float[Any, " *new"]
    betas: Float[Any, "*new K"]
    volatility_by_factor: Float[Any, "*new K"]
    value_at_risk_by_factor: Float[Any, "*new K"]
    expected_shortfall_by_factor: Float[Any, "*new K"]
    volatility_specific: Float[Any, " *new"]
    value_at_risk_specific: Float[Any, " *new"]
    expected_shortfall_specific: Float[Any, " *new"]
    volatility_by_asset: Float[Any, "*new N"]
    value_at_risk_by_asset: Float[Any, "*new N"]
    expected_shortfall_by_asset: Float[Any, "*new N"]


@result
class Attribution(Result):
    """Each period's return: `total = alpha + specific + by_factor.sum(axis=1)`."""

    total: Float[Any, " T"]
    alpha: Float[Any, " T"]
    specific: Float[Any, " T"]
    by_factor: Float[Any, "T K"]


@result
class Stress(Result):
    """A scenario's factor returns, and the returns that they imply, with no alpha or residual.

    Attributes:
        factors: The shocks, and the conditional means of the other factors.
        by_factor: Each factor's part of the portfolio's return, if weights were given.
        asset_returns: Each asset's.
        portfolio_return: The portfolio's, if weights were given.
    """

    factors: Float[Any, " K"]
    by_factor: Float[Any, "*new K"] | None
    asset_returns: Float[Any, " N"]
    portfolio_return: Float[Any, " *new"] | None


def active_weights(weights: Array, benchmark: Array | None) -> Array:
    """The weights beyond the benchmark's. NaN is an asset that is not held."""
    if benchmark is None:
        return known(weights)
    return jnp.subtract(*jnp.broadcast_arrays(known(weights), known(benchmark)))


def _of_each(function: Any, model: FactorModel, weights: Array) -> Any:
    """The function of one vector of weights, or of each row. NaN if it holds what was left out."""

    def guarded(row: Array) -> Any:
        unknown = jnp.any((row != 0) & ~usable_assets(model.loadings, model.residual_variance))
        return jax.tree.map(lambda value: jnp.where(unknown, jnp.nan, value), function(row))

    return (guarded if weights.ndim == 1 else jax.vmap(guarded))(weights)


def portfolio_risk(
    model: FactorModel,
    weights: Float[Any, "*new N"],
    *,
    benchmark: Float[Any, "*new N"] | None = None,
    level: float = 0.95,
    covariance: FactorCovariance | None = None,
) -> PortfolioRisk:
    """A portfolio's alpha, betas and risk, and Euler's contributions to that risk.

    Args:
        model: Any fitted model. If its exposures change, the latest are used.
        weights: By asset, or dates by assets. An asset that is not listed has none.
        benchmark: Weights to subtract, so that the volatility is a tracking error.
        level: The confidence of the value at risk and the expected shortfall.
        covariance: In place of the model's own: thresholded, shrunk, or that of one date.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> model = jf.pca(np.random.default_rng(0).normal(size=(120, 15)), 2)
        >>> risk = jf.portfolio_risk(model, np.full(15, 1 / 15))
        >>> np.allclose(risk.volatility_by_asset.sum(), risk.volatility)
        True
    """
    risk = covariance or FactorCovariance(
        model.loadings, model.factor_covariance, model.residual_variance
    )
    loadings, alphas = known(risk.loadings), known(model.alpha)
    confidence = jnp.asarray(level, alphas.dtype)
    multiples = {"value_at_risk": norm.ppf(confidence)}
    multiples["expected_shortfall"] = norm.pdf(multiples["value_at_risk"]) / (1 - confidence)

    def of(held: Array) -> PortfolioRisk:
        betas, alpha = matmul(held, loadings), matmul(held, alphas)
        by_factor = betas * matmul(risk.factor_covariance, betas)
        specific = matmul(held, risk._residual_part(held[:, None])[:, 0])
        variance = jnp.sum(by_factor) + specific
        deviation, premia = sqrt_or_zero(variance), betas * model.factor_mean
        variances_and_means = {
            "": (variance, alpha + jnp.sum(premia)),
            "_by_factor": (by_factor, premia),
            "_specific": (specific, alpha),
            "_by_asset": (
                held * known(FactorCovariance.multiply(risk, held)),
                held * (alphas + matmul(loadings, model.factor_mean)),
            ),
        }
        parts = {}
        for suffix, (own, mean) in variances_and_means.items():
            share = parts[f"volatility{suffix}"] = divide_or_zero(own, deviation)
            parts |= {f"{name}{suffix}": x * share - mean for name, x in multiples.items()}
        return PortfolioRisk(
            alpha=alpha,
            expected_return=alpha + jnp.sum(premia),
            systematic_variance=jnp.sum(by_factor),
            specific_variance=specific,
            betas=betas,
            **parts,
        )

    return _of_each(of, risk, active_weights(weights, benchmark))  # type: ignore[arg-type]


def return_attribution(
    model: FactorModel,
    weights: Float[Any, "*T N"],
    returns: Float[Any, "T N"],
    *,
    benchmark: Float[Any, "*T N"] | None = None,
) -> Attribution:
    """Split a portfolio's realised returns over the model's sample.

    Args:
        model: Any fitted model. If its exposures change, each period has its own.
        weights: By asset, or dates by assets, where a date's weights earn that date's returns.
        returns: Those of the fit. A period in which a held asset has none is NaN.
        benchmark: Weights to subtract.
    """
    held = jnp.broadcast_to(active_weights(weights, benchmark), returns.shape)
    residuals = FactorModel.residuals(model, returns)
    unknown = jnp.any((held != 0) & jnp.isnan(residuals), axis=1)
    if weights.ndim == 2:
        unknown |= jnp.all(jnp.isnan(weights), axis=1)
    if model.exposures is None:
        betas = matmul(held, known(model.loadings))
    else:
        betas = jnp.sum(held[:, :, None] * known(model.exposures), axis=1)
    total, specific = (jnp.sum(held * known(own), axis=1) for own in (returns, residuals))
    return Attribution(
        jnp.where(unknown, jnp.nan, total),
        jnp.where(unknown, jnp.nan, matmul(held, known(model.alpha))),
        jnp.where(unknown, jnp.nan, specific),
        jnp.where(unknown[:, None], jnp.nan, betas * known(model.factors)),
    )


def stress_test(
    model: FactorModel,
    shocks: Float[Any, " K"],
    weights: Float[Any, "*new N"] | None = None,
    *,
    benchmark: Float[Any, "*new N"] | None = None,
) -> Stress:
    """The returns that some factor returns imply. The other factors move by their conditional mean.

    Args:
        model: Any fitted model.
        shocks: The factor returns, such as `{"F1": -10}`. In an array, NaN is a factor left free.
        weights: A portfolio, as in `portfolio_risk`.
        benchmark: Weights to subtract.
    """
    given = ~jnp.isnan(shocks)
    block = jnp.where(jnp.outer(given, given), model.factor_covariance, 0)
    pull = matmul(invert_each(block[:, :, None])[0][:, :, 0], known(shocks) - model.factor_mean)
    factors = jnp.where(given, shocks, model.factor_mean + matmul(model.factor_covariance, pull))
    loadings = known(model.loadings)
    assets = jnp.where(
        jnp.any(jnp.isnan(model.loadings), axis=1), jnp.nan, matmul(loadings, factors)
    )
    if weights is None:
        return Stress(factors, None, assets, None)
    parts = _of_each(
        lambda held: matmul(held, loadings) * factors, model, active_weights(weights, benchmark)
    )
    return Stress(factors, parts, assets, jnp.sum(parts, axis=-1))
