"""The BARRA-type fundamental factor model (Zivot 2011)."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxfactor.estimators.characteristics import prepare_styles
from jaxfactor.estimators.cross_regressions import (
    CrossSections,
    column_moments,
    invert_normal,
    regress_periods,
)
from jaxfactor.estimators.time_series import t_ratio
from jaxfactor.model.factor_model import FactorModel
from jaxfactor.model.options import (
    Between,
    LeastCount,
    Whole,
)
from jaxfactor.model.status import Status, first_problem
from jaxfactor.numerics.columns import counts_and_ranges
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


class _Design(NamedTuple):
    """The exposures and the user's weights as each period's regression takes them, and the next."""

    exposures: Float[Array, "*T N K"]
    sizes: Float[Array, "#T N"]
    next_exposures: Float[Array, "N K"]
    next_sizes: Float[Array, " N"]


class _Sample(NamedTuple):
    """The returns with zeros in the cells that are not `seen`, and the weights of those cells."""

    values: Float[Array, "T N"]
    seen: Bool[Array, "T N"]
    weights: Float[Array, "T N"]
    is_constant: Bool[Array, " N"]
    shaping: Bool[Array, " N"]


def _design(
    exposures: Array,
    latest: Array | None,
    sizes: Array,
    lag: int,
    prepare: Callable[[Array], Array],
) -> _Design:
    history, is_changing = prepare(exposures), exposures.ndim == 3
    newest = history[-1] if is_changing else history
    return _Design(
        exposures=lagged(history, lag) if is_changing else history,
        sizes=lagged(sizes, lag) if sizes.ndim == 2 else sizes[None, :],
        next_exposures=newest if latest is None else prepare(latest),
        next_sizes=nan_to_zero(sizes[-1] if sizes.ndim == 2 else sizes),
    )


def _sample(returns: Array, design: _Design, is_gls: bool, min_periods: Any) -> _Sample:
    ones = jnp.ones(design.exposures.shape[-1], design.exposures.dtype)
    covered = ~jnp.isnan(matmul(lax.stop_gradient(design.exposures), ones))
    seen = ~jnp.isnan(returns) & covered.reshape(-1, returns.shape[1])
    counts, ranges = counts_and_ranges(
        jnp.where(seen, returns, jnp.nan), jnp.ones(len(returns), bool)
    )
    if min_periods is None:
        min_periods = max(3, min(_LEAST_GLS_PERIODS, len(returns) // 2)) if is_gls else 1
    assets = counts >= jnp.maximum(min_periods, 1 + is_gls).astype(counts.dtype)
    seen &= assets[None, :]
    is_constant = assets & (counts >= 3) & (ranges == 0)
    shaping = assets & ~is_constant
    weights = jnp.where(seen & shaping[None, :] & (design.sizes > 0), design.sizes, 0)
    return _Sample(jnp.where(seen, returns, 0), seen, weights, is_constant, shaping)


def _gls_precision(sample: _Sample, ols: CrossSections) -> Float[Array, " N"]:
    """The inverse of each asset's residual variance, relative to the average."""
    variance = _variances(ols.residuals, sample.seen & ols.solved[:, None])[1]
    variance = jnp.where(sample.shaping, variance, 0)
    typical = divide_or_zero(jnp.sum(variance), jnp.sum(sample.shaping.astype(variance.dtype)))
    return 1 / jnp.maximum(divide_or_zero(variance, typical), _LEAST_RELATIVE_VARIANCE)


def _factor_returns(
    fit: CrossSections, weights: Array, splits: Array | None
) -> tuple[Array, Array, Array]:
    """Each period's factors, their standard errors, and which of them it has."""
    slopes, variances, absent = fit.slopes.T, jnp.diagonal(fit.inverse), fit.absent.T
    if splits is not None:
        slopes = matmul(splits, slopes[:, :, None])[:, :, 0]
        variances = jnp.sum(matmul(splits, jnp.moveaxis(fit.inverse, -1, 0)) * splits, axis=2)
        absent = jnp.pad(absent, ((0, 0), (1, 0)))
    freedom = (jnp.sum(weights > 0, axis=1) - jnp.sum(~fit.absent, axis=0)).astype(weights.dtype)
    noise = divide_or_zero(jnp.sum(weights * fit.residuals**2, axis=1), freedom)
    return slopes, sqrt_or_zero(noise[:, None] * variances), fit.solved[:, None] & ~absent


def _by_asset(sample: _Sample, fit: CrossSections, is_ok: Array) -> dict[str, Any]:
    """The model's fields that describe each asset's residuals."""
    seen = sample.seen & fit.solved[:, None]
    observations = jnp.sum(seen, axis=0, dtype=jnp.int32)
    alpha, residual = _variances(fit.residuals, seen)
    total = jnp.where(sample.is_constant, 0, _variances(sample.values, seen)[1])
    spreads = {
        "residual_variance": residual,
        "total_variance": total,
        "r_squared": divide_or_zero(total - residual, total),
    }
    return {
        "observations": observations,
        "alpha": jnp.where(is_ok & (observations > 0), alpha, jnp.nan),
        **{name: jnp.where(is_ok & (observations > 1), x, jnp.nan) for name, x in spreads.items()},
    }


def _model(
    design: _Design,
    sample: _Sample,
    fit: CrossSections,
    precision: Array,
    status: Array,
    tied_industries: int,
    portfolios: bool,
) -> FactorModel:
    """`tied_industries` are those that a market factor is split from."""
    history, newest = design.exposures, design.next_exposures
    weights, by_period = sample.weights * precision[None, :], 0 if history.ndim == 3 else None
    is_held = sample.shaping & ~jnp.any(jnp.isnan(newest), axis=1)
    next_sizes = jnp.where(is_held, design.next_sizes, 0)
    splits = next_split = weight_history = None
    if tied_industries:
        split = partial(_market_split, industries=tied_industries)
        splits = jax.vmap(split, (by_period, 0))(history, sample.weights)
        next_split = split(newest, next_sizes)
    factor_weights = _portfolios(newest, next_sizes * precision, next_split)
    if portfolios:
        weight_history = jax.vmap(_portfolios, (by_period, 0, 0))(history, weights, splits)
    if tied_industries:
        history, newest = _with_market(history), _with_market(newest)
    slopes, errors, has_factor = _factor_returns(fit, weights, splits)
    factor_mean, deviations = column_moments(slopes, has_factor)
    by_asset = _by_asset(sample, fit, status == 0)

    def shown(value: Array, keep: Any = True) -> Array:
        return jnp.where((status == 0) & keep, value, jnp.nan)

    kept = by_asset["observations"][:, None] > 0
    return FactorModel(
        factors=shown(slopes, has_factor),
        loadings=shown(newest, kept),
        factor_mean=shown(factor_mean),
        factor_covariance=shown(matmul(deviations.T, deviations)),
        factor_weights=shown(factor_weights, kept),
        periods_used=fit.solved,
        status=status,
        converged=status == 0,
        iterations=jnp.int32(0),
        method="cross_section",
        factors_t=shown(t_ratio(slopes, errors), has_factor),
        flagged_periods=jnp.any(weights > 0, axis=1) & ~jnp.all(has_factor, axis=1),
        exposures=history,
        weight_history=weight_history,
        **by_asset,
    )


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

    def prepare(given: Array) -> Array:
        if standardize or winsorize is not None:
            styles = prepare_styles(given[..., industries:], standardize, winsorize)
            given = jnp.concatenate([given[..., :industries], styles], axis=-1)
        return _with_market(given) if market and not industries else given

    is_gls, precision = isinstance(weights, str) and weights == "gls", jnp.ones_like(returns[0])
    sizes = precision if isinstance(weights, str) else weights
    design = _design(exposures, latest, sizes, lag or 0, prepare)
    sample = _sample(returns, design, is_gls, min_periods)
    fit = regress_periods(sample.values, design.exposures, sample.weights)
    if is_gls:
        precision = _gls_precision(sample, fit)
        fit = regress_periods(sample.values, design.exposures, sample.weights * precision[None, :])
    status = first_problem(
        (Status.NOT_FINITE, jnp.any(jnp.isinf(returns)) | ~jnp.isfinite(jnp.sum(fit.inverse))),
        (Status.INVALID_OPTION, jnp.any(design.sizes < 0)),
        (Status.TOO_LITTLE_DATA, ~jnp.any(sample.weights > 0)),
        (Status.COLLINEAR, ~jnp.any(fit.solved)),
    )
    model = _model(design, sample, fit, precision, status, industries * market, portfolios)
    if exposures.ndim == 3:
        return model
    # Constant exposures are the loadings, unless later ones have taken their place.
    in_sample = jnp.broadcast_to(model.exposures, (len(returns), *model.loadings.shape))  # type: ignore[arg-type]
    return replace(model, exposures=None if latest is None else in_sample)
