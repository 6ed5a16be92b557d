"""Heteroskedastic factor analysis (Jones 2001, section 2)."""

import math
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.estimators.assemble import assemble, period_side_betas
from jaxfactor.estimators.moments import PeriodMoments, first_start, period_moments
from jaxfactor.estimators.record import Estimator, Stages
from jaxfactor.model.factor_model import FactorModel
from jaxfactor.model.options import (
    FactorNumber,
    LeastCount,
    MostSteps,
    Tolerance,
    Whole,
)
from jaxfactor.model.panel import Panel
from jaxfactor.model.screening import screen
from jaxfactor.numerics import uniqueness
from jaxfactor.numerics.dense import (
    divide_or_zero,
    epsilon,
    nan_to_zero,
    orthonormalize,
    sqrt_or_zero,
    sum_rows,
)
from jaxfactor.numerics.eigen import nonzero_eigenvalues
from jaxfactor.numerics.fixed_point import Solution, Update, fixed_point

Hint = tuple[Array, Array]  # A start for the eigenvectors, and the tolerance to find them to.


class PeriodFit(NamedTuple):
    """Factors up to their scale, and each period's residual variance, share and slack."""

    factors: Float[Array, "T K"]
    variance: Float[Array, " T"]
    share: Float[Array, " T"]
    slack: Float[Array, " T"]


def first_log_share(panel: Panel) -> Float[Array, " T"]:
    """Jones's start (footnote 1): half of each period's second moment is residual."""
    # A period that is left out starts where it ends, so that it bends no extrapolation.
    return math.log(0.5) * panel.periods.astype(panel.values.dtype)


def first_hint(moments: PeriodMoments) -> Hint:
    """The hint for a first `joreskog_step`."""
    return first_start(moments), jnp.asarray(1e-4, moments.diagonal.dtype)


def hfa_moments(panel: Panel, asset_weights: Array, counts: Array) -> PeriodMoments:
    """The moments that `joreskog_step` needs. Period weights call for the square matrix."""
    square = panel.period_weights is not None
    return period_moments(panel, sqrt_or_zero(asset_weights), counts, square)


def common_part(rows: Float[Array, "K T"], values: Float[Array, " K"]) -> Float[Array, " T"]:
    """Each period's common second moment, from whitened moments' eigenvalues of at least one."""
    return sum_rows(rows**2 * (values - 1)[:, None])


def joreskog_step(
    k: int,
    log_share: Array,
    data: tuple[PeriodMoments, Array | None, Any],
    hint: Hint,
    is_plain: bool = False,
) -> Update:
    """One update of the residual share of each period's second moment (steps 3 to 5)."""
    (moments, weights, used), share = data, uniqueness.share_from_log(log_share)
    reach = jnp.ones_like(share) if weights is None else divide_or_zero(1, weights)
    variance = share * moments.diagonal * reach
    deviation = sqrt_or_zero(variance)
    if weights is not None and moments.matrix is not None:
        # A weight scales a period's common part, and leaves its whitened noise at one.
        moments = moments._replace(matrix=moments.matrix + jnp.diag(variance * (1 - weights)))
    values, vectors, start = moments.leading(k, divide_or_zero(1, deviation), *hint)
    is_common = (values > 1) & nonzero_eigenvalues(values) & (jnp.arange(k, dtype="int32") < used)
    values, vectors = jnp.where(is_common, values, 1), jnp.where(is_common[:, None], vectors.T, 0)
    common = share * reach * common_part(vectors, values)

    slack = 1 - sum_rows(vectors**2)
    information = uniqueness.curvature(vectors, slack)
    updated, change = uniqueness.scoring_step(share, 1 - common, information)
    if is_plain:
        updated = jnp.log(jnp.maximum(1 - common, uniqueness.variance_floor(common)))
    # Jöreskog's discrepancy, with the factors concentrated out.
    loss = jnp.sum(jnp.log(share) + 1 / share) + jnp.sum(jnp.log(values) - values)
    roundoff = 32 * epsilon(loss) * jnp.sum(1 / share)
    if weights is not None:  # There is then no objective, so a step must stay short.
        loss = roundoff = jnp.sum((updated - log_share) ** 2)
    fit = PeriodFit(vectors.T * deviation[:, None], variance, share, slack)
    # Eigenvectors need only stay well ahead of the variances.
    hint = start, 1e-4 * jnp.minimum(change, 1) * jnp.min(share)
    return Update(updated, fit, change, loss, roundoff, hint)


def _solve(
    panel: Panel, k: int, moments: PeriodMoments, used: Any = None, **limits: Any
) -> Solution:
    solution = fixed_point(
        partial(joreskog_step, k),
        first_log_share(panel),
        (moments, panel.period_weights, k if used is None else used),
        hint=first_hint(moments),
        can_circle=panel.period_weights is not None,
        **limits,
    )
    factors = orthonormalize(solution.fit.factors)
    return solution._replace(fit=solution.fit._replace(factors=factors))


def _as_printed(panel: Panel, k: int, moments: PeriodMoments, iterations: int) -> FactorModel:
    """Jones's steps 3 to 5, a fixed number of times and with no acceleration."""

    def iterate(last: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], PeriodFit]:
        log_share, start = last
        data, exactly = (moments, panel.period_weights, k), jnp.zeros((), start.dtype)
        update = joreskog_step(k, log_share, data, (start, exactly), is_plain=True)
        return (update.state, update.hint[0]), update.fit

    first = first_log_share(panel), first_start(moments)
    (log_share, _), fits = lax.scan(iterate, first, length=iterations)
    fit = PeriodFit(*(field[-1] for field in fits))
    share, yes = jnp.exp(log_share), jnp.bool_(True)
    last = fit._replace(factors=orthonormalize(fit.factors), share=share)
    model = _finish(panel, Solution(last, jnp.int32(iterations), yes, ~yes))
    variance: Any = model.period_variance
    updated = nan_to_zero(variance) * share / fit.share
    return replace(model, period_variance=jnp.where(jnp.isnan(variance), jnp.nan, updated))


def _finish(panel: Panel, solution: Solution) -> FactorModel:
    fit, factors = solution.fit, solution.fit.factors
    return assemble(
        "hfa",
        panel,
        factors,
        period_side_betas(panel, factors, panel.importance, divide_or_zero(1, fit.variance)),
        solution,
        period_variance=fit.variance,
        heywood_periods=uniqueness.is_heywood(fit.share, fit.slack),
    )


def hfa_from(
    panel: Panel, k: int, moments: PeriodMoments, used: Any = None, **limits: Any
) -> FactorModel:
    """`hfa`, given the panel's moments, `tol` and `max_iter`. Factors after `used` are zero."""
    return _finish(panel, _solve(panel, k, moments, used, **limits))


def hfa(
    returns: Float[Any, "T N"],
    k: FactorNumber,
    *,
    tol: Tolerance = None,
    max_iter: MostSteps = 1000,
    iterations: Annotated[int | None, Whole(1, static=True)] = None,
    min_periods: LeastCount = None,
    min_assets: LeastCount = None,
    balanced: bool = False,
    period_weights: Float[Any, " T"] | None = None,
    asset_weights: Float[Any, " N"] | None = None,
) -> FactorModel:
    """Heteroskedastic factor analysis (Jones 2001)."""
    panel = screen(returns, k, min_periods, min_assets, balanced, period_weights, asset_weights)
    moments = hfa_moments(panel, panel.importance, panel.pair_counts())
    if iterations is not None:
        return _as_printed(panel, k, moments, iterations)
    return hfa_from(panel, k, moments, tol=tol, max_iter=max_iter)


HFA = Estimator(hfa, Stages(_solve, _finish), ignores_absent=True)
