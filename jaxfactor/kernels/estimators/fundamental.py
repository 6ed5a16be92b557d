"""The BARRA-type fundamental factor model (Zivot 2011)."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxfactor.kernels.estimators.characteristics import prepare_styles
from jaxfactor.kernels.estimators.cross_regressions import (
    CrossSections,
    Groups,
    membership,
    regress_periods,
    unit_portfolios,
)
from jaxfactor.kernels.estimators.priors import (
    factor_forecast,
    is_short_history,
    recent_variance,
    with_listing_prior,
    with_typical_exposures,
)
from jaxfactor.kernels.estimators.time_series import t_ratio
from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.options import (
    Real,
)
from jaxfactor.kernels.model.status import Status, first_problem
from jaxfactor.kernels.numerics.columns import count_mean_and_variance, counts_and_ranges
from jaxfactor.kernels.numerics.dense import divide_or_zero, matmul, nan_to_zero, sqrt_or_zero
from jaxfactor.kernels.numerics.shift import lagged
from jaxfactor.kernels.runtime.compiling import Compiled
from jaxfactor.kernels.runtime.streaming import map_periods

_LEAST_GLS_PERIODS = 12  # A variance from fewer can give an asset a hundred times its due.
_LEAST_RELATIVE_VARIANCE = 1e-4  # An asset alone in its industry has no residual.


def groups_of(industries: int | Groups) -> Groups:
    """The dummies of each classification, from one count or several."""
    return tuple(filter(None, industries if isinstance(industries, tuple) else (industries,)))


def _with_market(exposures: Array) -> Array:
    ones = jnp.where(jnp.any(jnp.isnan(exposures), axis=-1, keepdims=True), jnp.nan, 1)
    return jnp.concatenate([ones.astype(exposures.dtype), exposures], axis=-1)


def _split(exposures: Array, sizes: Array, groups: Groups, market: bool) -> Float[Array, "J K"]:
    """From the slopes to factors of which each classification's have a weighted mean of zero.

    The means go to the market, or without one to the first classification.
    """
    members = jnp.asarray(membership(groups, exposures.shape[1]), sizes.dtype)
    totals = members * matmul(sizes, nan_to_zero(exposures))[None, :]
    shares = divide_or_zero(totals, jnp.sum(totals, axis=1, keepdims=True))
    identity = jnp.eye(exposures.shape[1], dtype=shares.dtype)
    if not market:
        return identity - matmul((members - members[:1]).T, shares)
    return jnp.concatenate([jnp.sum(shares, 0)[None], identity - matmul(members.T, shares)])


class _Design(NamedTuple):
    """The exposures and the user's weights as each period's regression takes them, and the next."""

    exposures: Float[Array, "*T N K"]
    sizes: Float[Array, "#T N"]
    next_exposures: Float[Array, "N K"]
    next_sizes: Float[Array, " N"]


class _WeightedCells(NamedTuple):
    """The returns with zeros in the cells that are not `seen`, and the weights of those cells.

    Only the `shaping` assets enter the regressions, and only those `kept` are in the model.
    """

    values: Float[Array, "T N"]
    seen: Bool[Array, "T N"]
    weights: Float[Array, "T N"]
    is_constant: Bool[Array, " N"]
    shaping: Bool[Array, " N"]
    kept: Bool[Array, " N"]


class _Recoding(NamedTuple):
    """What is done to the exposures before any regression."""

    industries: int
    standardize: bool
    adds_market: bool
    lag: int


@partial(Compiled, static_argnums=0)
def _recoded(recoding: _Recoding, exposures: Array, winsorize: Any) -> tuple[Array, Array]:
    """The exposures as the regressions take them, and the newest."""
    industries, standardize, adds_market, lag = recoding
    if standardize or winsorize is not None:
        styles = prepare_styles(exposures[..., industries:], standardize, winsorize)
        exposures = jnp.concatenate([exposures[..., :industries], styles], axis=-1)
    exposures = _with_market(exposures) if adds_market else exposures
    return (lagged(exposures, lag), exposures[-1]) if exposures.ndim == 3 else (exposures,) * 2


def _design(
    exposures: Array, latest: Array | None, sizes: Array, recoding: _Recoding, winsorize: Any
) -> _Design:
    if any(recoding[1:]) or winsorize is not None:
        history, newest = _recoded(recoding, exposures, winsorize)
        latest = None if latest is None else _recoded(recoding, latest, winsorize)[1]
    else:
        history, newest = exposures, exposures[-1] if exposures.ndim == 3 else exposures
    return _Design(
        exposures=history,
        sizes=lagged(sizes, recoding.lag) if sizes.ndim == 2 else sizes[None, :],
        next_exposures=newest if latest is None else latest,
        next_sizes=sizes[-1] if sizes.ndim == 2 else sizes,
    )


def _has_all(exposures: Float[Array, "N K"]) -> Bool[Array, " N"]:
    ones = jnp.ones(exposures.shape[1], exposures.dtype)
    return ~jnp.isnan(matmul(lax.stop_gradient(exposures), ones))


def _covered(exposures: Array) -> Bool[Array, "#T N"]:
    """Which assets have all their exposures."""
    return (
        _has_all(exposures)[None] if exposures.ndim == 2 else map_periods(_has_all, exposures, ())
    )


@partial(Compiled, static_argnums=3)
def _sample(
    returns: Array, covered: Any, sizes: Array, is_gls: bool, min_periods: Any
) -> _WeightedCells:
    seen = ~jnp.isnan(returns) & covered
    counts, ranges = counts_and_ranges(
        jnp.where(seen, returns, jnp.nan), jnp.ones(len(returns), bool)
    )
    least = max(3, min(_LEAST_GLS_PERIODS, len(returns) // 2)) if is_gls else 1
    least = least if min_periods is None else min_periods
    assets = counts >= jnp.maximum(least, 1 + is_gls).astype(counts.dtype)
    kept = assets | (min_periods is None)
    seen &= kept[None, :]
    is_constant = assets & (counts >= 3) & (ranges == 0)
    shaping = assets & ~is_constant
    weights = jnp.where(seen & shaping[None, :] & (sizes > 0), sizes, 0)
    return _WeightedCells(jnp.where(seen, returns, 0), seen, weights, is_constant, shaping, kept)


@Compiled
def _gls_weights(sample: _WeightedCells, ols: CrossSections) -> tuple[Array, Array]:
    """The inverse of each asset's relative residual variance, and the cells' weights with it."""
    variance = count_mean_and_variance(ols.residuals, sample.seen & ols.solved[:, None])[2]
    variance = jnp.where(sample.shaping, variance, 0)
    typical = divide_or_zero(jnp.sum(variance), jnp.sum(sample.shaping.astype(variance.dtype)))
    precision = 1 / jnp.maximum(divide_or_zero(variance, typical), _LEAST_RELATIVE_VARIANCE)
    return precision, sample.weights * precision[None, :]


def _factor_returns(
    fit: CrossSections, splits: Array | None, groups: Groups
) -> tuple[Array, Array, Array]:
    """Each period's factors, their standard errors, and which of them it has."""
    slopes, variances, absent = fit.slopes, jnp.diagonal(fit.inverse, 0, 1, 2), fit.absent
    if splits is not None:
        slopes = matmul(splits, slopes[:, :, None])[:, :, 0]
        variances = jnp.sum(matmul(splits, fit.inverse) * splits, axis=2)
        absent = jnp.pad(absent, ((0, 0), (slopes.shape[1] - absent.shape[1], 0)))
    freedom = fit.counts - jnp.sum(~fit.absent, axis=1).astype(fit.counts.dtype) + len(groups[1:])
    noise = divide_or_zero(fit.squares, freedom)
    return slopes, sqrt_or_zero(noise[:, None] * variances), fit.solved[:, None] & ~absent


def _with_filled_residuals(
    returns: Array, sample: _WeightedCells, fit: CrossSections, exposures: Float[Array, "N K"]
) -> tuple[_WeightedCells, CrossSections]:
    """Give an asset that seldom has all its exposures the residuals that its latest ones leave."""
    is_short = is_short_history(jnp.sum(sample.seen.astype(returns.dtype), axis=0))
    added = (
        ~jnp.isnan(returns) & ~sample.seen & (is_short & sample.kept & _has_all(exposures))[None]
    )
    values = jnp.where(added, returns, sample.values)
    residuals = jnp.where(
        added, values - matmul(fit.slopes, nan_to_zero(exposures).T), fit.residuals
    )
    sample = sample._replace(values=values, seen=sample.seen | added)
    return sample, fit._replace(residuals=residuals)


def _by_asset(
    sample: _WeightedCells, fit: CrossSections, has_exposures: Array, is_ok: Array, half_life: Any
) -> dict[str, Any]:
    """The model's fields that describe each asset's residuals."""
    seen = sample.seen & fit.solved[:, None]
    observations, alpha, residual = count_mean_and_variance(fit.residuals, seen)
    total = jnp.where(sample.is_constant, 0, count_mean_and_variance(sample.values, seen)[2])
    spreads = {"total_variance": total, "r_squared": divide_or_zero(total - residual, total)}
    if half_life is not None:
        residual = recent_variance(fit.residuals - alpha[None, :], seen, half_life)
    alpha, residual = with_listing_prior(alpha, residual, observations)
    is_kept = is_ok & sample.kept & ((observations > 0) | has_exposures)
    return {
        "observations": observations.astype(jnp.int32),
        "alpha": jnp.where(is_kept, alpha, jnp.nan),
        "residual_variance": jnp.where(is_kept, residual, jnp.nan),
        **{name: jnp.where(is_ok & (observations > 1), x, jnp.nan) for name, x in spreads.items()},
    }


def _industries(exposures: Float[Array, "N K"], groups: Groups) -> Float[Array, "G K"]:
    """The columns of each classification. If none is declared, any dummies are taken as one."""
    if groups:
        return jnp.asarray(membership(groups, exposures.shape[1]), exposures.dtype)
    values = nan_to_zero(exposures)
    is_dummy = jnp.all((values == 0) | (values == 1), axis=0) & jnp.any(exposures == 0, axis=0)
    return is_dummy[None].astype(exposures.dtype)


@partial(Compiled, static_argnums=(6, 7, 8, 9))
def _model(
    returns: Array,
    design: _Design,
    sample: _WeightedCells,
    fit: CrossSections,
    precision: Array,
    half_life: Any,
    groups: Groups,
    splits_market: bool,
    portfolios: bool,
    is_covered: bool,
) -> FactorModel:
    """The model of the regressions. If it `splits_market`, that comes from the groups' means."""
    status = first_problem(
        (Status.NOT_FINITE, jnp.any(jnp.isinf(returns)) | ~jnp.isfinite(jnp.sum(fit.inverse))),
        (Status.INVALID_OPTION, jnp.any(design.sizes < 0)),
        (Status.TOO_LITTLE_DATA, ~jnp.any(fit.counts > 0)),
        (Status.COLLINEAR, ~jnp.any(fit.solved)),
    )
    history, newest = design.exposures, design.next_exposures
    weights, by_period = sample.weights * precision[None, :], 0 if history.ndim == 3 else None
    is_held = sample.shaping & ~jnp.any(jnp.isnan(newest), axis=1)
    next_sizes = jnp.where(is_held, nan_to_zero(design.next_sizes), 0)
    splits = next_split = weight_history = None
    if splits_market or len(groups) > 1:
        split = partial(_split, groups=groups, market=splits_market)
        splits = jax.vmap(split, (by_period, 0))(history, sample.weights)
        next_split = split(newest, next_sizes)
    mimicking = partial(unit_portfolios, groups=groups)
    factor_weights = mimicking(newest, next_sizes * precision, next_split)
    if portfolios:
        weight_history = jax.vmap(mimicking, (by_period, 0, 0))(history, weights, splits)
    industries, newest = _industries(newest, groups), with_typical_exposures(newest)
    if not is_covered:
        sample, fit = _with_filled_residuals(returns, sample, fit, newest)
    if splits_market:
        history, newest = _with_market(history), _with_market(newest)
        industries = jnp.pad(industries, ((0, 0), (1, 0)))
    slopes, errors, has_factor = _factor_returns(fit, splits, groups)
    factor_mean, factor_covariance = factor_forecast(slopes, has_factor, industries, half_life)
    by_asset = _by_asset(sample, fit, _has_all(newest), status == 0, half_life)

    def shown(value: Array, keep: Any = True) -> Array:
        return jnp.where((status == 0) & keep, value, jnp.nan)

    kept = ~jnp.isnan(by_asset["alpha"])[:, None]
    return FactorModel(
        factors=shown(slopes, has_factor),
        loadings=shown(newest, kept),
        factor_mean=shown(factor_mean),
        factor_covariance=shown(factor_covariance),
        factor_weights=shown(factor_weights, kept),
        periods_used=fit.solved,
        status=status,
        converged=status == 0,
        iterations=jnp.int32(0),
        method="cross_section",
        factors_t=shown(t_ratio(slopes, errors), has_factor),
        flagged_periods=(fit.counts > 0) & ~jnp.all(has_factor, axis=1),
        exposures=history,
        weight_history=weight_history,
        **by_asset,
    )


def cross_section_model(
    returns: Float[Any, "T N"],
    exposures: Float[Any, "*T N K"],
    weights: Float[Any, "*T N"] | str,
    lag: int | None,
    market: bool,
    industries: int | Groups,
    standardize: bool,
    winsorize: Real | None,
    portfolios: bool,
    min_periods: int | None,
    latest: Float[Any, "N K"] | None,
    half_life: Real | None,
    is_complete: bool = False,
) -> FactorModel:
    """Estimate factor returns by regressing each period's returns on the assets' exposures.

    Called on NumPy arrays, it compiles in parts and copies no history. `is_complete` promises that
    the exposures have no NaN.
    """
    if isinstance(weights, str) and weights not in ("gls", "ols"):
        raise ValueError(f"weights must be 'gls', 'ols' or an array, not {weights!r}.")
    groups = groups_of(industries)
    if sum(groups) > exposures.shape[-1]:
        raise ValueError(
            f"industries is {industries}, but there are {exposures.shape[-1]} exposures."
        )
    is_gls = isinstance(weights, str) and weights == "gls"
    precision = jnp.ones(returns.shape[1], returns.dtype)
    returns, sizes = (
        jnp.asarray(returns),
        precision if isinstance(weights, str) else jnp.asarray(weights),
    )
    recoding = _Recoding(sum(groups), standardize, market and not groups, lag or 0)
    design = _design(exposures, latest, sizes, recoding, winsorize)
    history = design.exposures
    covered = True if is_complete and history is exposures else _covered(history)
    sample = _sample(returns, covered, design.sizes, is_gls, min_periods)
    fit = regress_periods(sample.values, history, sample.weights, groups)
    if is_gls:
        precision, weights = _gls_weights(sample, fit)
        fit = regress_periods(sample.values, history, weights, groups)

    splits_market = market and bool(groups)
    needs_history = history.ndim == 2 or splits_market or len(groups) > 1 or portfolios
    design = design if needs_history else design._replace(exposures=history[:0])
    model = _model(
        returns,
        design,
        sample,
        fit,
        precision,
        half_life,
        groups,
        splits_market,
        portfolios,
        covered is True,
    )
    if history.ndim == 3:
        return model if needs_history else replace(model, exposures=history)
    # Constant exposures are the loadings, unless later ones have taken their place.
    in_sample = jnp.broadcast_to(model.exposures, (len(returns), *model.loadings.shape))
    return replace(model, exposures=None if latest is None else in_sample)
