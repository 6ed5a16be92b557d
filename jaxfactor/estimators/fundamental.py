"""The BARRA-type fundamental factor model (Zivot 2011)."""

from typing import Annotated, Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.estimators.characteristics import prepare_styles
from jaxfactor.estimators.cross_regressions import column_moments, invert_normal, regress_periods
from jaxfactor.estimators.time_series import t_ratio
from jaxfactor.model.factor_model import FactorModel
from jaxfactor.model.options import (
    Between,
    LeastCount,
    Whole,
)
from jaxfactor.model.status import Status, first_problem
from jaxfactor.numerics.dense import divide_or_zero, matmul, nan_to_zero, sqrt_or_zero
from jaxfactor.numerics.shift import lagged

_LEAST_GLS_PERIODS = 12  # A variance from fewer can give an asset a hundred times its due.
_LEAST_RELATIVE_VARIANCE = 1e-4  # An asset alone in its industry has no residual.


def _with_market(exposures: Array) -> Array:
    ones = jnp.where(jnp.any(jnp.isnan(exposures), axis=-1, keepdims=True), jnp.nan, 1)
    return jnp.concatenate([ones.astype(exposures.dtype), exposures], axis=-1)


def _market_split(exposures: Array, sizes: Array, industries: int) -> Float[Array, "J K"]:
    """From industry returns to their weighted mean, and each one's return beyond it."""
    totals = matmul(sizes, nan_to_zero(exposures)) * (
        jnp.arange(exposures.shape[1]) < industries
    ).astype(sizes.dtype)
    shares = divide_or_zero(totals, jnp.sum(totals))
    is_industry = (jnp.arange(len(shares)) < industries).astype(shares.dtype)
    relative = jnp.eye(len(shares), dtype=shares.dtype) - jnp.outer(is_industry, shares)
    return jnp.concatenate([shares[None], relative])


def _portfolios(exposures: Array, weights: Array, split: Array | None) -> Float[Array, "N J"]:
    """The weights whose returns are one period's factors, or NaN if they cannot be told apart."""
    scaled = nan_to_zero(exposures) * weights[:, None]
    inverse, _, solved = invert_normal(matmul(scaled.T, nan_to_zero(exposures))[:, :, None])
    portfolios = matmul(scaled, inverse[:, :, 0])
    return jnp.where(
        solved[0], portfolios if split is None else matmul(portfolios, split.T), jnp.nan
    )


def _variances(values: Array, seen: Array) -> tuple[Array, Array]:
    mean, deviations = column_moments(values, seen)
    return mean, jnp.sum(deviations**2, axis=0)


def cross_section_model(
    returns: Float[Any, "T N"],
    exposures: Float[Any, "*T N K"],
    *,
    weights: Float[Any, "*T N"] | str = "gls",
    lag: Annotated[int | None, Whole(0, static=True)] = None,
    market: bool = False,
    industries: Annotated[int, Whole(0, static=True)] = 0,
    standardize: bool = False,
    winsorize: Annotated[float | None, Between(0, 0.5)] = None,
    portfolios: bool = False,
    min_periods: LeastCount = None,
    latest: Float[Any, "N K"] | None = None,
) -> FactorModel:
    """Estimate factor returns by regressing each period's returns on the assets' exposures."""
    if isinstance(weights, str) and weights not in ("gls", "ols"):
        raise ValueError(f"weights must be 'gls', 'ols' or an array, not {weights!r}.")
    if industries > exposures.shape[-1]:
        raise ValueError(
            f"industries is {industries}, but there are {exposures.shape[-1]} exposures."
        )
    finite = ~jnp.any(jnp.isinf(returns))

    def prepared(own: Array) -> Array:
        if standardize or winsorize is not None:
            styles = prepare_styles(own[..., industries:], standardize, winsorize)
            own = jnp.concatenate([own[..., :industries], styles], axis=-1)
        return _with_market(own) if market and not industries else own

    history, changing = prepared(exposures), exposures.ndim == 3
    newest = prepared(latest) if latest is not None else history[-1] if changing else history
    history = lagged(history, lag or 0) if changing else history
    sizes = jnp.ones(returns.shape[1], returns.dtype) if isinstance(weights, str) else weights
    newest_sizes = nan_to_zero(sizes[-1] if sizes.ndim == 2 else sizes)
    sizes = lagged(sizes, lag or 0) if sizes.ndim == 2 else sizes[None, :]

    covered = ~jnp.isnan(
        matmul(lax.stop_gradient(history), jnp.ones(history.shape[-1], history.dtype))
    )
    seen = ~jnp.isnan(returns) & covered.reshape(-1, returns.shape[1])
    counts, is_gls = jnp.sum(seen, axis=0), isinstance(weights, str) and weights == "gls"
    least = max(3, min(_LEAST_GLS_PERIODS, len(returns) // 2)) if is_gls else 1
    assets = counts >= jnp.maximum(least if min_periods is None else min_periods, 1 + is_gls)
    seen &= assets[None, :]
    values = jnp.where(seen, returns, 0)
    highest = jnp.max(jnp.where(seen, values, -jnp.inf), axis=0)
    is_constant = (counts >= 3) & (highest == jnp.min(jnp.where(seen, values, jnp.inf), axis=0))
    shaping = assets & ~is_constant
    base = jnp.where(seen & shaping[None, :] & (sizes > 0), sizes, 0)

    fit, precision = regress_periods(values, history, base), jnp.ones_like(newest_sizes)
    if is_gls:
        variance = jnp.where(shaping, _variances(fit.residuals, seen & fit.solved[:, None])[1], 0)
        typical = divide_or_zero(jnp.sum(variance), jnp.sum(shaping.astype(variance.dtype)))
        precision = 1 / jnp.maximum(divide_or_zero(variance, typical), _LEAST_RELATIVE_VARIANCE)
        fit = regress_periods(values, history, base * precision[None, :])
    used = base * precision[None, :]

    slopes, errors, absent = fit.slopes.T, jnp.diagonal(fit.inverse), fit.absent.T
    splits, newest_split = None, None
    newest_sizes = jnp.where(shaping & ~jnp.any(jnp.isnan(newest), axis=1), newest_sizes, 0)
    by_period = (0 if changing else None, 0)
    if market and industries:
        splits = jax.vmap(_market_split, (*by_period, None))(history, base, industries)
        newest_split = _market_split(newest, newest_sizes, industries)
        slopes = matmul(splits, slopes[:, :, None])[:, :, 0]
        errors = jnp.sum(matmul(splits, jnp.moveaxis(fit.inverse, -1, 0)) * splits, axis=2)
        absent = jnp.pad(absent, ((0, 0), (1, 0)))
    freedom = (jnp.sum(used > 0, axis=1) - jnp.sum(~fit.absent, axis=0)).astype(values.dtype)
    noise = divide_or_zero(jnp.sum(used * fit.residuals**2, axis=1), freedom)
    has_factor = fit.solved[:, None] & ~absent
    factor_mean, deviations = column_moments(slopes, has_factor)

    seen &= fit.solved[:, None]
    observations = jnp.sum(seen, axis=0)
    (alpha, residual), total = _variances(fit.residuals, seen), _variances(values, seen)[1]
    total = jnp.where(is_constant, 0, total)
    factor_weights = _portfolios(newest, newest_sizes * precision, newest_split)
    weight_history = (
        jax.vmap(_portfolios, (*by_period, 0))(history, used, splits) if portfolios else None
    )
    if splits is not None:
        history, newest = _with_market(history), _with_market(newest)
    if latest is not None and not changing:  # The sample keeps the exposures that it had.
        history = jnp.broadcast_to(history, (len(returns), *history.shape))
    has_data = jnp.any(used > 0, axis=1)
    status = first_problem(
        (Status.NOT_FINITE, ~finite | ~jnp.isfinite(jnp.sum(fit.inverse))),
        (Status.INVALID_OPTION, jnp.any(sizes < 0)),
        (Status.TOO_LITTLE_DATA, ~jnp.any(has_data)),
        (Status.COLLINEAR, ~jnp.any(fit.solved)),
    )

    def shown(value: Array, keep: Any = True) -> Array:
        return jnp.where((status == 0) & keep, value, jnp.nan)

    kept = observations > 0
    return FactorModel(
        factors=shown(slopes, has_factor),
        loadings=shown(newest, kept[:, None]),
        alpha=shown(alpha, kept),
        residual_variance=shown(residual, observations > 1),
        factor_mean=shown(factor_mean),
        factor_covariance=shown(matmul(deviations.T, deviations)),
        factor_weights=shown(factor_weights, kept[:, None]),
        total_variance=shown(total, observations > 1),
        r_squared=shown(divide_or_zero(total - residual, total), observations > 1),
        observations=observations.astype(jnp.int32),
        periods_used=fit.solved,
        status=status,
        converged=status == 0,
        iterations=jnp.int32(0),
        method="cross_section",
        factors_t=shown(t_ratio(slopes, sqrt_or_zero(noise[:, None] * errors)), has_factor),
        flagged_periods=has_data & ~jnp.all(has_factor, axis=1),
        exposures=history if history.ndim == 3 else None,
        weight_history=weight_history,
    )
