"""HFA with residual variances that differ by asset as well as by period."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.estimators import hfa_gaps
from jaxfactor.kernels.estimators.apc import residual_share
from jaxfactor.kernels.estimators.assemble import assemble, period_side_betas
from jaxfactor.kernels.estimators.hfa import (
    Moments,
    first_hint,
    first_log_share,
    has_imprecise_periods,
    has_leading_vectors,
    hfa_moments,
    joreskog_step,
)
from jaxfactor.kernels.estimators.hfa_gaps import PeriodFit
from jaxfactor.kernels.estimators.record import ITERATED, Estimator
from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.options import (
    Real,
)
from jaxfactor.kernels.model.panel import Panel
from jaxfactor.kernels.model.status import Status
from jaxfactor.kernels.numerics import uniqueness
from jaxfactor.kernels.numerics.cpu.inverses import invert_each
from jaxfactor.kernels.numerics.dense import (
    apply_each,
    divide_or_zero,
    epsilon,
    matmul,
    sqrt_or_zero,
    sum_rows,
)
from jaxfactor.kernels.numerics.fixed_point import Safeguard, Update, at_least, fixed_point
from jaxfactor.kernels.numerics.qr import orthonormalize
from jaxfactor.kernels.numerics.subspace import Subspace
from jaxfactor.kernels.runtime.batching import in_any_lane

_SAFE_PRIOR = 3
_MOST_LEVERAGE = 0.99
_DWELL = 20  # An extrapolation can touch the floor, and still end in a sound fit.
# There can be several fixed points, and an error in the eigenvectors must not choose among them.
_TIGHTER, _LOOSEST, _NARROW = 1e-4, 1e-2, 128

_Data = tuple[Panel, Any, Any, Array]  # With any pair counts, the factors used, and the prior.


class _TwoWayFit(NamedTuple):
    periods: PeriodFit
    scale: Float[Array, " N"]
    share: Float[Array, " N"]
    leverage: Float[Array, " N"]


def _mean_over_assets(panel: Panel, values: Array) -> Array:
    return divide_or_zero(jnp.sum(values * panel.importance), jnp.sum(panel.importance))


def _leverage(loadings: Float[Array, "K N"], precision: Float[Array, " N"]) -> Float[Array, " N"]:
    """Each asset's weight on itself in the GLS regression of a period on the loadings."""
    weighted = loadings * precision[None, :]
    inverse, _ = invert_each(matmul(weighted, loadings.T)[:, :, None])
    return sum_rows(weighted * apply_each(inverse, loadings))


def _median(values: Array, kept: Array) -> Array:
    count = jnp.sum(kept)
    return jnp.mean(jnp.sort(jnp.where(kept, values, 1))[jnp.stack([count - 1, count]) // 2])


def _moments(data: _Data, scale: Array) -> Moments:
    panel, counts, used, _ = data
    weights = divide_or_zero(panel.importance, scale)
    return hfa_moments(panel, weights, counts, for_one_step=True), panel.period_weights, used


def _has_leading_vectors(fit: _TwoWayFit, data: _Data, hint: Subspace) -> Array:
    return has_leading_vectors(fit.periods, _moments(data, fit.scale), hint)


def _by_moments(k: int, log_share: Array, data: _Data, scale: Array, hint: Subspace) -> Update:
    tol = jnp.minimum(hint.tol, _LOOSEST) * (_TIGHTER if min(data[0].values.shape) > _NARROW else 0)
    hint = hint._replace(tol=tol)
    return joreskog_step(k, log_share, _moments(data, scale), hint)


def _by_likelihood(parameters: hfa_gaps.Parameters, data: _Data, scale: Array, _: None) -> Update:
    panel, precision = data[0], divide_or_zero(1, scale)
    sizes = hfa_gaps.sizes_of(panel, precision)
    return hfa_gaps.em_step(parameters, panel, sizes, sqrt_or_zero(precision))


def _gauge(at: tuple[Any, Array], direction: tuple[Any, Array]) -> tuple[Any, Array]:
    return hfa_gaps.gauge(at[0], direction[0]), jnp.zeros_like(at[1])


def _step(
    of_hfa: Callable[..., Update], state: tuple[Any, Array], data: _Data, hint: Any
) -> Update:
    """A step of HFA on the rescaled assets, then new scales from their weighted residuals."""
    (by_period, log_scale), (panel, _, _, prior) = state, data
    scale = jnp.exp(log_scale) * panel.unit_weights
    weights = divide_or_zero(panel.importance, scale)
    periods = of_hfa(by_period, data, scale, hint)

    precision = divide_or_zero(1, periods.fit.variance)
    total = panel.sum_squares(precision)
    betas = panel.regress_on(periods.fit.factors.T, precision)
    share, leverage = residual_share(betas.explained, total), _leverage(betas.coefficients, weights)

    def corrected() -> Array:
        """An asset's residuals are too small by its leverage. The prior is the typical share."""
        typical = divide_or_zero(_median(share, panel.varying), panel.observations)
        return share / jnp.maximum(1 - leverage, 1 - _MOST_LEVERAGE) + prior * typical

    # JAX cannot transpose a `cond` whose predicate differs among the lanes of a `vmap`.
    with_prior = lax.cond(in_any_lane(prior > 0), corrected, lambda: share)
    squares = total * jnp.where(prior > 0, with_prior, share)
    variance = panel.variance(squares, len(betas.coefficients) - prior) * panel.unit_weights
    updated = jnp.log(jnp.where(variance > 0, variance, 1))
    # Only the product of the two variances is identified, so pin the scales' geometric mean.
    updated = (updated - _mean_over_assets(panel, updated)) * panel.unit_weights

    noise = 32 * epsilon(share) / share
    change = jnp.maximum(periods.change, jnp.max(jnp.abs(updated - log_scale) - noise))
    # No objective is shared by the two halves, so an extrapolation must keep the step short.
    moves = jax.tree.map(jnp.subtract, (updated, periods.state), (log_scale, by_period))
    length = jax.tree.reduce(jnp.add, jax.tree.map(lambda move: jnp.sum(move**2), moves))
    fit = _TwoWayFit(periods.fit, scale, divide_or_zero(squares, total), leverage)
    return Update((periods.state, updated), fit, change, length, length, periods.hint)


def _at_floor(fit: _TwoWayFit, data: _Data) -> Array:
    return jnp.any(uniqueness.at_floor(fit.share) & data[0].varying)


def _has_settled(fit: _TwoWayFit, data: _Data) -> Array:
    return _at_floor(fit, data) | jnp.any(fit.leverage > _MOST_LEVERAGE)


def hfa_x_from(
    panel: Panel,
    k: int,
    used: Any,
    pairwise: bool,
    prior: Any = 0.0,
    safeguard: bool = False,
    **limits: Any,
) -> FactorModel:
    """Fit HFA-X to a screened panel. Only the first `used` factors are found: the rest are zero."""
    prior, start = jnp.asarray(prior, panel.values.dtype), jnp.zeros_like(panel.counts)
    guard = Safeguard(at_least(_SAFE_PRIOR), _at_floor, _has_settled, _DWELL)
    limits |= {"safeguard": guard if safeguard else None, "can_circle": True}
    solve: Any = partial(fixed_point, **limits)
    if panel.mask is not None and not pairwise and k:
        first = hfa_gaps.first_parameters(panel, k, used), start
        step = partial(_step, _by_likelihood)
        solution = solve(step, first, (panel, None, used, prior), gauge=_gauge)
        turned = hfa_gaps.on_principal_axes(solution.fit.periods)
        solution = solution._replace(fit=solution.fit._replace(periods=turned))
    else:
        counts = panel.pair_counts()
        solution = solve(
            partial(_step, partial(_by_moments, k)),
            (first_log_share(panel), start),
            (panel, counts, used, prior),
            hint=first_hint(hfa_moments(panel, None, counts, for_one_step=True), k),
            proof=_has_leading_vectors,
        )
    periods, scale, share, _ = solution.fit
    factors = orthonormalize(periods.factors)
    weights = divide_or_zero(panel.importance, scale), divide_or_zero(1, periods.variance)
    typical = _mean_over_assets(panel, scale)
    prior_part = _SAFE_PRIOR * divide_or_zero(_median(share, panel.varying), panel.observations)
    is_propped = uniqueness.is_mostly_prior(share, prior_part, panel.varying, solution.safeguarded)
    is_imprecise = has_imprecise_periods(periods, panel, is_propped)
    return assemble(
        "hfa_x",
        panel,
        factors,
        period_side_betas(panel, factors, *weights),
        solution,
        problems={Status.INVALID_OPTION: ~(prior >= 0), Status.IMPRECISE: is_imprecise},
        period_variance=periods.variance * typical,
        asset_scale=divide_or_zero(scale, typical),
        heywood_periods=uniqueness.is_heywood(periods.share, periods.slack),
        heywood_assets=uniqueness.at_floor(share) & panel.varying,
    )


def fit_hfa_x(
    panel: Panel,
    k: int,
    prior: Real,
    safeguard: bool,
    pairwise: bool,
    tol: Real | None,
    max_iter: int,
) -> FactorModel:
    """HFA for a residual variance of `asset_scale[i] * period_variance[t]`."""
    return hfa_x_from(panel, k, k, pairwise, prior, safeguard, tol=tol, max_iter=max_iter)


HFA_X = Estimator(ignores_absent=True, passes=ITERATED, has_slow_gaps=True)
