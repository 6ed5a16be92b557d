"""Instrumented principal components (Kelly, Pruitt and Su 2019)."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxfactor.kernels.estimators import managed
from jaxfactor.kernels.estimators.cross_regressions import (
    column_moments,
    unit_portfolios,
)
from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.options import (
    Real,
)
from jaxfactor.kernels.model.status import Status, first_problem
from jaxfactor.kernels.numerics.columns import count_mean_and_variance
from jaxfactor.kernels.numerics.dense import divide_or_zero, matmul, nan_to_zero, sqrt_or_zero
from jaxfactor.kernels.numerics.perturbation import nonzero_eigenvalues
from jaxfactor.kernels.numerics.shift import lagged
from jaxfactor.kernels.runtime.compiling import Compiled
from jaxfactor.kernels.runtime.streaming import map_periods


class _InstrumentedFit(NamedTuple):
    """The columns are the latent factors, the observed ones, and any constant."""

    weights: Float[Array, "L P"]
    factors: Float[Array, "T P"]
    r_squared: Float[Array, " 2"]
    periods: Bool[Array, " T"]
    flagged: Bool[Array, " T"]
    status: Int[Array, ""]
    iterations: Int[Array, ""]


def check_counts(characteristics: int, k: int, observed: int, alpha: bool) -> None:
    """Refuse a model that the characteristics cannot identify."""
    others = observed + alpha
    if k + others == 0:
        raise ValueError("k must be at least 1, unless there are observed factors or an alpha.")
    if k + (others > 0) > characteristics:
        beside = ", with observed factors or an alpha," * (others > 0)
        raise ValueError(
            f"k is {k}, but{beside} {characteristics} characteristics carry at most "
            f"{characteristics - (others > 0)} latent factors."
        )


def history_of(characteristics: Any, periods: int, lag: int | None) -> Float[Any, "T N L"]:
    """The characteristics that explain each period's returns."""
    if characteristics.ndim == 2:
        return jnp.broadcast_to(characteristics, (periods, *characteristics.shape))
    return lagged(characteristics, lag or 0)


@partial(Compiled, static_argnums=(0, 1))
def _fit(
    k: int, alpha: bool, sums: Any, observed: Array, options: dict[str, Any]
) -> _InstrumentedFit:
    given = jnp.pad(observed, ((0, 0), (0, int(alpha))), constant_values=1)
    sample = managed.sample_of(*sums, given, k, options["min_assets"])  # type: ignore[call-arg]
    gamma = jnp.asarray(options["gamma"], observed.dtype)
    data = sample.managed
    if not alpha:  # An alpha takes up whatever is added to the means.
        data = managed.with_means_times(data, sample.periods, sqrt_or_zero(1 + gamma))
    limits = {name: options[name] for name in ("tol", "max_iter")}
    solution = managed.solve(k, data, managed.first_weights(k, data), **limits)

    weights = managed.identified(k, solution.fit, sample)
    fit = managed.cross_sections(k, managed.whitened(k, weights, sample), sample.managed)
    periods = sample.periods & fit.solved
    used = periods.astype(gamma.dtype)
    mean = divide_or_zero(matmul(fit.factors, used), jnp.sum(used))
    latent = fit.factors[:k] * used[None, :]
    moments = matmul(latent, latent.T) + gamma * jnp.sum(used) * jnp.outer(mean[:k], mean[:k])
    strength, axes = (x[..., ::-1] for x in jnp.linalg.eigh(moments))
    is_real = nonzero_eigenvalues(strength)
    axes *= jnp.where(is_real, jnp.where(matmul(mean[:k], axes) < 0, -1, 1), 0).astype(axes.dtype)[
        None, :
    ]
    status = first_problem(
        (Status.INVALID_OPTION, ~(gamma >= -1)),
        (Status.TOO_LITTLE_DATA, ~jnp.any(periods)),
        (Status.RANK_DEFICIENT, ~jnp.all(is_real)),
        (Status.DIVERGED, solution.diverged),
        (Status.MAX_ITER, ~solution.converged),
    )
    return _InstrumentedFit(
        weights.at[:, :k].set(matmul(weights[:, :k], axes)),
        jnp.concatenate([matmul(latent.T, axes), nan_to_zero(given)], axis=1),
        jnp.stack([fit.explained(fit.factors), fit.explained(mean[:, None])]),
        periods,
        sample.periods & ~fit.solved,
        jnp.where(sample.status == 0, status, sample.status),
        solution.iterations,
    )


@jax.custom_jvp
def _loadings(characteristics: Float[Array, "N L"], weights: Float[Array, "L P"]) -> Array:
    """NaN for an asset that lacks a characteristic."""
    return matmul(characteristics, weights)


@_loadings.defjvp
def _loadings_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    # Masking here keeps the NaN out of the derivative, and spares the value a pass.
    loadings = _loadings(*primals)
    moves = matmul(tangents[0], primals[1]) + matmul(nan_to_zero(primals[0]), tangents[1])
    return loadings, jnp.where(jnp.isnan(loadings), 0, moves)


def _of_period(characteristics: Array, returns: Array, factors: Array, weights: Array) -> Any:
    """A period's loadings, and its residuals, with NaN where either side is missing."""
    loadings = _loadings(characteristics, weights)
    residuals = returns - _loadings(loadings, factors[:, None])[:, 0]
    return loadings, residuals


def exposed_to(model: FactorModel, characteristics: Float[Array, "N L"]) -> FactorModel:
    """The model for a period whose assets have these characteristics."""
    weights: Any = model.characteristic_weights
    loadings = _loadings(characteristics, nan_to_zero(weights))
    is_known = ~jnp.any(jnp.isnan(characteristics), axis=1)
    if model.characteristic_alpha is None:
        alpha = jnp.where(is_known | (model.observations > 0), 0, jnp.nan).astype(weights.dtype)
    else:
        alpha = _loadings(characteristics, nan_to_zero(model.characteristic_alpha)[:, None])[:, 0]
    portfolios = unit_portfolios(loadings, is_known.astype(weights.dtype), None, ())
    has_result = model.status < int(Status.TOO_LITTLE_DATA)
    return replace(
        model,
        loadings=jnp.where(has_result, loadings, jnp.nan),
        alpha=jnp.where(has_result, alpha, jnp.nan),
        factor_weights=jnp.where(has_result & is_known[:, None], portfolios, jnp.nan),
    )


@partial(Compiled, static_argnums=0)
def _model(
    alpha: bool, fit: _InstrumentedFit, returns: Array, residuals: Array, latest: Array
) -> FactorModel:
    count, has_result = fit.weights.shape[1] - alpha, fit.status < int(Status.TOO_LITTLE_DATA)
    seen = ~jnp.isnan(residuals) & fit.periods[:, None]
    observations, _, residual = count_mean_and_variance(residuals, seen)
    total = count_mean_and_variance(returns, seen)[2]
    factors = fit.factors[:, :count]
    mean, deviations = column_moments(
        factors, jnp.broadcast_to(fit.periods[:, None], factors.shape)
    )

    def shown(value: Array, keep: Any = True) -> Array:
        return jnp.where(has_result & keep, value, jnp.nan)

    from_latest: Any = dict.fromkeys(("loadings", "alpha", "factor_weights"))
    model = FactorModel(
        factors=shown(factors, fit.periods[:, None]),
        residual_variance=shown(residual, observations > 1),
        factor_mean=shown(mean),
        factor_covariance=shown(matmul(deviations.T, deviations)),
        total_variance=shown(total, observations > 1),
        r_squared=shown(divide_or_zero(total - residual, total), observations > 1),
        observations=observations.astype(jnp.int32),
        periods_used=fit.periods,
        status=fit.status,
        converged=(fit.status == 0) | (fit.status == int(Status.RANK_DEFICIENT)),
        iterations=fit.iterations,
        method="ipca",
        flagged_periods=fit.flagged,
        characteristic_weights=shown(fit.weights[:, :count]),
        characteristic_alpha=shown(fit.weights[:, -1]) if alpha else None,
        total_r_squared=shown(fit.r_squared[0]),
        predictive_r_squared=shown(fit.r_squared[1]),
        **from_latest,
    )
    return exposed_to(model, latest)


def fit_ipca(
    returns: Float[Any, "T N"],
    characteristics: Float[Any, "*T N Z"],
    k: int,
    factors: Float[Any, "T J"] | None,
    alpha: bool,
    gamma: Real,
    lag: int | None,
    latest: Float[Any, "N Z"] | None,
    tol: Real | None,
    max_iter: int,
    min_assets: int | None,
) -> FactorModel:
    """Latent factors whose loadings are linear in characteristics.

    Called on host arrays, it compiles in parts and copies no history.
    """
    observed = returns[:, :0] if factors is None else factors
    check_counts(characteristics.shape[-1], k, observed.shape[1], alpha)
    history = history_of(characteristics, len(returns), lag)
    options = {"gamma": gamma, "tol": tol, "max_iter": max_iter, "min_assets": min_assets}
    fit = _fit(k, alpha, managed.period_sums(returns, history), observed, options)
    loadings, residuals = map_periods(_of_period, history, (returns, fit.factors), (fit.weights,))
    if latest is None:
        latest = characteristics if characteristics.ndim == 2 else characteristics[-1]
    return replace(
        _model(alpha, fit, returns, residuals, latest),
        exposures=loadings[:, :, :-1] if alpha else loadings,
        alpha_history=loadings[:, :, -1] if alpha else None,
        observed_count=observed.shape[1],
    )
