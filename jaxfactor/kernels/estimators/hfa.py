"""Heteroskedastic factor analysis (Jones 2001, section 2)."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.estimators import hfa_gaps
from jaxfactor.kernels.estimators.assemble import assemble, period_side_betas
from jaxfactor.kernels.estimators.hfa_gaps import PeriodFit
from jaxfactor.kernels.estimators.moments import PeriodMoments, period_eigenpairs, period_moments
from jaxfactor.kernels.estimators.record import Estimator
from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.options import (
    Real,
)
from jaxfactor.kernels.model.panel import Panel
from jaxfactor.kernels.model.status import Status
from jaxfactor.kernels.numerics import uniqueness
from jaxfactor.kernels.numerics.dense import (
    divide_or_zero,
    epsilon,
    nan_to_zero,
    sqrt_or_zero,
    sum_rows,
)
from jaxfactor.kernels.numerics.fixed_point import Solution, Update, fixed_point, until_proven
from jaxfactor.kernels.numerics.operators import Operator
from jaxfactor.kernels.numerics.perturbation import nonzero_eigenvalues
from jaxfactor.kernels.numerics.qr import orthonormalize
from jaxfactor.kernels.numerics.subspace import Subspace, first_subspace, is_proven

# The error allowed in the eigenvectors at first. Later it is the last step's change. One round of
# Lanczos's method nearly always meets that, so that lanes do not wait for each other. With more,
# a likelihood of several peaks can lead to another than exact steps would reach.
_FIRST_TOL = 3e-3

Moments = tuple[PeriodMoments, Array | None, Any]  # With any period weights, and the factors used.


def first_log_share(panel: Panel) -> Float[Array, " T"]:
    """Jones's start (footnote 1): half of each period's second moment is residual."""
    # A period that is left out starts where it ends, so that it bends no extrapolation.
    return math.log(0.5) * panel.periods.astype(panel.values.dtype)


def first_hint(moments: PeriodMoments, k: int) -> Subspace:
    """The hint for a first `joreskog_step`."""
    correlations = moments.scaled(divide_or_zero(1, sqrt_or_zero(moments.diagonal)))
    return first_subspace(correlations, k, _FIRST_TOL)


def hfa_moments(
    panel: Panel, asset_weights: Array | None, counts: Array, for_one_step: bool = False
) -> PeriodMoments:
    """The moments that `joreskog_step` needs. Period weights call for the square matrix."""
    square = panel.period_weights is not None
    return period_moments(panel, asset_weights, counts, square=square, for_one_step=for_one_step)


def whitened(moments: PeriodMoments, variance: Array, weights: Array | None) -> Operator:
    """The moments with each period over its residual deviation."""
    if weights is not None and moments.matrix is not None:
        # A weight scales a period's common part, and leaves its whitened noise at one.
        matrix = moments.matrix + jnp.diag(variance * (1 - weights))
        moments = moments._replace(matrix=matrix, source=None)
    return moments.scaled(divide_or_zero(1, sqrt_or_zero(variance)))


def has_leading_vectors(fit: PeriodFit, data: Moments, hint: Subspace) -> Array:
    """Whether the step that gave this fit and hint is proved to have used the leading vectors."""
    return is_proven(whitened(data[0], fit.variance, data[1]), hint)


def common_part(rows: Float[Array, "K T"], values: Float[Array, " K"]) -> Float[Array, " T"]:
    """Each period's common second moment, from whitened moments' eigenvalues of at least one."""
    return sum_rows(rows**2 * (values - 1)[:, None])


def joreskog_step(
    k: int, log_share: Array, data: Moments, hint: Subspace, is_plain: bool = False
) -> Update:
    """One update of the residual share of each period's second moment (steps 3 to 5)."""
    (moments, weights, used), share = data, uniqueness.share_from_log(log_share)
    reach = jnp.ones_like(share) if weights is None else divide_or_zero(1, weights)
    variance = share * moments.diagonal * reach
    values, vectors, hint = period_eigenpairs(whitened(moments, variance, weights), k, hint)
    is_common = (values > 1) & nonzero_eigenvalues(values) & (jnp.arange(k, dtype="int32") < used)
    values, vectors = jnp.where(is_common, values, 1), jnp.where(is_common[:, None], vectors, 0)
    common = share * reach * common_part(vectors, values)

    slack = 1 - sum_rows(vectors**2)
    information = uniqueness.curvature(vectors, slack)
    # The round-off of the largest eigenvalue reaches every factor.
    gain = 4 * jnp.max(values, initial=0) * share * (1 - slack)
    updated, change = uniqueness.scoring_step(share, 1 - common, information, gain)
    if is_plain:
        updated = jnp.log(jnp.maximum(1 - common, uniqueness.variance_floor(common)))
    # Jöreskog's discrepancy, with the factors concentrated out.
    loss = jnp.sum(jnp.log(share) + 1 / share) + jnp.sum(jnp.log(values) - values)
    roundoff = 32 * epsilon(loss) * jnp.sum(1 / share)
    if weights is not None:  # There is then no objective, so a step must stay short.
        loss = roundoff = jnp.sum((updated - log_share) ** 2)
    fit = PeriodFit(vectors.T * sqrt_or_zero(variance)[:, None], variance, share, slack)
    hint = hint._replace(tol=jnp.minimum(change, _FIRST_TOL) * jnp.min(share))
    return Update(
        updated, fit, jnp.maximum(change, hint.error / jnp.min(share)), loss, roundoff, hint
    )


def _solve(
    panel: Panel, k: int, moments: PeriodMoments, used: Any = None, **limits: Any
) -> Solution:
    solution = fixed_point(
        partial(joreskog_step, k),
        first_log_share(panel),
        (moments, panel.period_weights, k if used is None else used),
        hint=first_hint(moments, k),
        proof=has_leading_vectors,
        can_circle=panel.period_weights is not None,
        **limits,
    )
    factors = orthonormalize(solution.fit.factors)
    return solution._replace(fit=solution.fit._replace(factors=factors))


def _plain_steps(
    k: int, iterations: int, start: Array, data: Moments, is_exact: Array
) -> tuple[tuple[Array, PeriodFit], Array]:
    """The last log shares and fit, and whether that fit's vectors are proved."""

    def iterate(last: tuple[Array, Subspace], _: None) -> tuple[tuple[Array, Subspace], PeriodFit]:
        # There is no fixed point to correct an error, so the vectors are found to round-off.
        hint = last[1]._replace(tol=jnp.zeros((), start.dtype))
        update = joreskog_step(k, last[0], data, hint, is_plain=True)
        return (update.state, update.hint), update.fit

    first = start, first_hint(data[0], k)._replace(is_exact=is_exact)
    (log_share, hint), fits = lax.scan(iterate, first, length=iterations)
    fit = PeriodFit(*(field[-1] for field in fits))
    return (log_share, fit), has_leading_vectors(*lax.stop_gradient((fit, data, hint)))


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _proven_steps(k: int, iterations: int, start: Array, data: Moments) -> tuple[Array, PeriodFit]:
    return until_proven(partial(_plain_steps, k, iterations, start, data))[0]


@_proven_steps.defjvp
def _proven_steps_jvp(k: int, iterations: int, primals: tuple, tangents: tuple) -> tuple[Any, Any]:
    # Reverse mode cannot go back through the loop of attempts, so it takes the one that served.
    steps = partial(_plain_steps, k, iterations)
    _, is_exact = until_proven(partial(steps, *lax.stop_gradient(primals)))
    return jax.jvp(lambda start, data: steps(start, data, is_exact)[0], primals, tangents)


def _fixed_iterations(panel: Panel, k: int, moments: PeriodMoments, iterations: int) -> FactorModel:
    """Jones's steps 3 to 5, a fixed number of times and with no acceleration."""
    data = moments, panel.period_weights, jnp.int32(k)
    log_share, fit = _proven_steps(k, iterations, first_log_share(panel), data)
    share, yes = jnp.exp(log_share), jnp.bool_(True)
    last = fit._replace(factors=orthonormalize(fit.factors), share=share)
    model = _finish(panel, Solution(last, jnp.int32(iterations), yes, ~yes))
    variance: Any = model.period_variance
    updated = nan_to_zero(variance) * share / fit.share
    return replace(model, period_variance=jnp.where(jnp.isnan(variance), jnp.nan, updated))


def has_imprecise_periods(fit: PeriodFit, panel: Panel, is_doubtful: Any = False) -> Array:
    """Whether round-off, which grows with the largest eigenvalue, hides a residual variance."""
    largest = jnp.sum(jnp.where(panel.periods, 1 / fit.share - 1, 0))
    is_lost = panel.periods & (fit.slack**2 < 256 * epsilon(largest) * largest * (1 - fit.slack))
    return uniqueness.is_imprecise(fit.share, fit.slack, panel.periods, is_doubtful | is_lost.any())


def _finish(panel: Panel, solution: Solution) -> FactorModel:
    fit, factors = solution.fit, solution.fit.factors
    return assemble(
        "hfa",
        panel,
        factors,
        period_side_betas(panel, factors, panel.importance, divide_or_zero(1, fit.variance)),
        solution,
        problems={Status.IMPRECISE: has_imprecise_periods(fit, panel)},
        period_variance=fit.variance,
        heywood_periods=uniqueness.is_heywood(fit.share, fit.slack),
    )


def _by_likelihood(panel: Panel, k: int, used: Any, **limits: Any) -> Solution:
    def step(parameters: Any, data: tuple[Panel, hfa_gaps.Sizes], _: None) -> Update:
        return hfa_gaps.em_step(parameters, *data, data[0].unit_weights)

    solution = fixed_point(
        step,
        hfa_gaps.first_parameters(panel, k, used),
        (panel, hfa_gaps.sizes_of(panel, panel.unit_weights)),
        gauge=hfa_gaps.gauge,
        can_circle=panel.period_weights is not None,
        **limits,
    )
    fit = hfa_gaps.on_principal_axes(solution.fit)
    return solution._replace(fit=fit._replace(factors=orthonormalize(fit.factors)))


def hfa_from(panel: Panel, k: int, used: Any, pairwise: bool, **limits: Any) -> FactorModel:
    """Fit HFA to a screened panel. Only the first `used` factors are found: the rest are zero."""
    if panel.mask is not None and not pairwise and k:
        return _finish(panel, _by_likelihood(panel, k, used, **limits))
    moments = hfa_moments(panel, None, panel.pair_counts())
    return _finish(panel, _solve(panel, k, moments, used, **limits))


def fit_hfa(
    panel: Panel, k: int, tol: Real | None, max_iter: int, iterations: int | None, pairwise: bool
) -> FactorModel:
    """Heteroskedastic factor analysis (Jones 2001)."""
    if iterations is None:
        return hfa_from(panel, k, k, pairwise, tol=tol, max_iter=max_iter)
    moments = hfa_moments(panel, None, panel.pair_counts())
    return _fixed_iterations(panel, k, moments, iterations)


HFA = Estimator(
    fit_hfa, whitens_periods=True, ignores_absent=True, fills_gaps=True, has_slow_gaps=True
)
