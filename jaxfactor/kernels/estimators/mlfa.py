"""Maximum-likelihood factor analysis by Stroyny's (1992) EM, on standardised returns."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.estimators import stroyny
from jaxfactor.kernels.estimators.assemble import Betas, assemble
from jaxfactor.kernels.estimators.record import ITERATED, Estimator
from jaxfactor.kernels.model.factor_model import FactorModel
from jaxfactor.kernels.model.options import (
    Real,
)
from jaxfactor.kernels.model.panel import Panel
from jaxfactor.kernels.model.status import Status
from jaxfactor.kernels.numerics import uniqueness
from jaxfactor.kernels.numerics.cpu.inverses import invert_each
from jaxfactor.kernels.numerics.cpu.products import contract
from jaxfactor.kernels.numerics.dense import (
    apply_each,
    divide_or_zero,
    epsilon,
    matmul,
    sqrt_or_zero,
    sum_rows,
)
from jaxfactor.kernels.numerics.eigen import leading_eigenpairs, leading_row_eigenpairs
from jaxfactor.kernels.numerics.fixed_point import (
    Safeguard,
    Solution,
    Update,
    at_least,
    fixed_point,
    rotation_gauge,
)
from jaxfactor.kernels.numerics.gram import gram
from jaxfactor.kernels.numerics.regression import masked_sums, solve_normal, with_intercept
from jaxfactor.kernels.runtime.batching import map_each

# From so many assets for each factor, within these limits, no factor leans on one of them. Plain
# EM steps then reach the same peak as scoring steps, in a third of the time.
_ASSETS_PER_FACTOR, _WIDE = 150, (450, 1000)
_SAFE_PRIOR, _PRIOR_SHARE = 3, 0.5
_CRAWL = 100  # So many steps mean a flat likelihood, on which round-off can choose the peak.
_SMALL = 50  # With fewer assets, a Heywood case in a whole history is reported as it is.


class _Parameters(NamedTuple):
    loadings: Float[Array, "K N"]
    log_share: Float[Array, " N"]
    shift: Float[Array, " N"] | None  # With gaps, the means are not the sample means.


class _LikelihoodFit(NamedTuple):
    parameters: _Parameters
    deviance: Array
    slack: Float[Array, " N"]
    is_rugged: Array | None = None  # Whether a climb crawled, or met a Heywood case.


def _gls_equations(panel: Panel, parameters: _Parameters, share: Array) -> tuple[Array, Array]:
    """The normal equations of each period's GLS regression on the loadings."""
    loadings, _, shift = parameters
    k = len(loadings)
    design = loadings if shift is None else jnp.concatenate([loadings, shift[None]])
    weighted = design * (panel.importance / share)[None, :]
    cross = contract(weighted[:k], panel.values, 1)
    if panel.mask is None:
        return matmul(weighted, design.T)[:, :, None], cross
    normal = masked_sums(weighted[:, None, :] * design[None, :, :], panel.mask, 1)
    return normal[:k, :k], cross - normal[:k, k] * panel.constant[None, :]


def _maximize_balanced(
    panel: Panel, scores: Array, covariance: Array
) -> tuple[Array, None, Array, Array]:
    whitened = stroyny.whiten(scores, covariance[:, :, 0], panel.counts[0])
    loadings, share = stroyny.maximize(whitened, panel.values)
    return loadings, None, share, covariance


def _maximize_gaps(
    panel: Panel, scores: Array, covariance: Array
) -> tuple[Array, Array, Array, Array]:
    design = with_intercept(scores, panel.constant)
    covariance = covariance * panel.constant[None, None, :] ** 2
    padded = jnp.pad(covariance, ((1, 0), (1, 0), (0, 0)))
    moments = design[:, None, :] * design[None, :, :] + padded
    fit = solve_normal(masked_sums(moments, panel.mask, 0), contract(design, panel.values, 0))
    average = divide_or_zero(jnp.sum(moments, axis=2), jnp.sum(panel.constant**2))
    # Cholesky of the moments of (1, f) holds the factors' mean and the root of their covariance.
    expanded = matmul(jnp.linalg.cholesky(average).T, fit.coefficients)
    typical = divide_or_zero(masked_sums(covariance, panel.mask, 0), panel.counts[None, None, :])
    return expanded[1:], expanded[0], 1 - divide_or_zero(fit.explained, panel.counts), typical


def _with_prior(share: Array, panel: Panel, prior: Array) -> Array:
    """The residual shares, as if each asset had `prior` more periods of the usual share."""
    return share + (_PRIOR_SHARE - share) * divide_or_zero(prior, panel.counts + prior)


def _penalty(share: Array, panel: Panel, prior: Array) -> Array:
    """What that prior adds to the deviance."""
    return prior * jnp.sum(panel.importance * (jnp.log(share) + _PRIOR_SHARE / share))


def _em_step(parameters: _Parameters, data: tuple[Panel, Array], _: None) -> Update:
    """EM with the factors' mean and covariance left free, then folded back into the loadings."""
    (loadings, log_share, shift), (panel, prior) = parameters, data
    share = uniqueness.share_from_log(log_share)
    normal, cross = _gls_equations(panel, parameters, share)
    scores, covariance, log_determinant = stroyny.expect(normal, cross)

    maximize = _maximize_balanced if panel.mask is None else _maximize_gaps
    new_loadings, new_shift, target, typical = maximize(panel, scores, covariance)

    whitened = loadings * sqrt_or_zero(panel.importance / share)[None, :]
    leverage = sum_rows(whitened * apply_each(typical, whitened))
    directions = matmul(jnp.linalg.cholesky(jnp.mean(covariance, axis=2)).T, whitened)
    directions *= sqrt_or_zero(divide_or_zero(leverage, sum_rows(directions**2)))[None, :]
    information = uniqueness.curvature(directions, 1 - leverage)
    information += (1 - information) * divide_or_zero(prior, panel.counts + prior)
    target = _with_prior(target, panel, prior)
    new_log_share, change = uniqueness.scoring_step(share, target, information)
    moved = jnp.max(jnp.abs(new_loadings - loadings), initial=0) - 16 * epsilon(share)
    if shift is not None and new_shift is not None:
        moved = jnp.maximum(moved, jnp.max(jnp.abs(new_shift - shift)) - 16 * epsilon(share))

    counts = panel.counts * panel.importance
    squares = jnp.sum(counts * (1 if shift is None else 1 + shift**2) / share)
    determinants = jnp.sum(log_determinant * panel.constant**2)
    deviance = jnp.sum(counts * jnp.log(share)) + determinants + squares - jnp.sum(scores * cross)
    return Update(
        state=_Parameters(new_loadings, new_log_share, new_shift),
        fit=_LikelihoodFit(parameters, deviance, 1 - leverage),
        change=jnp.maximum(change, moved),
        loss=deviance + _penalty(share, panel, prior),
        roundoff=32 * epsilon(share) * squares,
    )


def loadings_from(basis: Float[Array, "K T"], panel: Panel, prior: Array) -> tuple[Array, Array]:
    """The M step of a balanced panel: the loadings, and the residual shares."""
    loadings, share = stroyny.maximize(basis * panel.counts[0] ** -0.5, panel.values)
    return loadings, stroyny.floored(_with_prior(share, panel, prior))


def stroyny_step(basis: Float[Array, "K T"], data: tuple[Panel, Array], _: None) -> Update:
    """One EM step whose state is the whitened scores, which are few in a wide panel."""
    panel, prior = data
    count = panel.counts[0]
    loadings, share = loadings_from(basis, panel, prior)
    precision = panel.importance / share
    weighted = loadings * precision[None, :]
    cross = contract(weighted, panel.values, 1)
    normal = matmul(cross, basis.T) * count**-0.5
    symmetric = (normal + normal.T) / 2
    scores, covariance, log_determinant = stroyny.expect(symmetric[:, :, None], cross)
    updated = stroyny.whiten(scores, covariance[:, :, 0], count) * count**0.5

    squares = count * jnp.sum(precision)
    determinants = jnp.sum(panel.importance * jnp.log(share)) + log_determinant[0]
    deviance = count * determinants + squares - jnp.sum(scores * cross)
    change = jnp.max(jnp.linalg.norm(updated - basis, axis=1), initial=0) - 32 * epsilon(share)
    loss = deviance + _penalty(share, panel, prior)
    return Update(updated, (basis, share, deviance), change, loss, 32 * epsilon(share) * squares)


def _gauge(at: _Parameters, direction: _Parameters) -> _Parameters:
    zero = jnp.zeros_like(at.log_share)
    turn = rotation_gauge(at.loadings, direction.loadings)
    return _Parameters(turn, zero, None if at.shift is None else zero)


def _collapses(share: Array, slack: Any, panel: Panel) -> Array:
    is_short = panel.observations < jnp.sum(panel.periods).astype(share.dtype)
    is_spurious = is_short | (jnp.sum(panel.varying) >= _SMALL)
    return jnp.any(uniqueness.is_heywood(share, slack) & panel.varying & is_spurious)


def _safeguard(collapses: Any, is_wanted: bool) -> Safeguard | None:
    return Safeguard(at_least(_SAFE_PRIOR), collapses, collapses) if is_wanted else None


def _unexplained_by_others(panel: Panel) -> Float[Array, " N"]:
    """Each standardised asset's residual share on all the others, or zeros if they are too many."""
    scale = sqrt_or_zero(divide_or_zero(panel.unit_weights, panel.counts))
    products = gram(panel.values.T, jnp.ones(len(panel.values), scale.dtype))
    root = jnp.linalg.cholesky(
        products * jnp.outer(scale, scale) + jnp.diag(1 - panel.unit_weights)
    )
    identity = jnp.eye(len(root), dtype=root.dtype)
    share = 1 / sum_rows(
        lax.linalg.triangular_solve(root, identity, left_side=True, lower=True) ** 2
    )
    is_regular = jnp.all(share > uniqueness.variance_floor(share))
    return jnp.where(is_regular & (jnp.sum(panel.periods) > jnp.sum(panel.varying) + 1), share, 0)


def maximum_likelihood(
    panel: Panel,
    k: int,
    used: Array | int,
    prior: Any = 0.0,
    safeguard: bool = False,
    **limits: Any,
) -> Solution:
    """Iterate from the principal components, on the side of the panel that suits its shape.

    The likelihood can have several peaks, so a tall panel is climbed from a second start too. Only
    the first `used` of the k factors start, and so stay, away from zero.
    """
    fixed, data = lax.stop_gradient(panel), (panel, jnp.asarray(prior, panel.values.dtype))
    periods, assets = panel.values.shape

    def components(asset_scale: Array) -> Array:
        basis = leading_row_eigenpairs(fixed.values, asset_scale, k).vectors.T
        return jnp.where((jnp.arange(k) < used)[:, None], basis, 0)

    wide = min(max(_ASSETS_PER_FACTOR * k, _WIDE[0]), _WIDE[1])
    if panel.mask is None and k > 0 and assets >= max(wide, 2 * periods):
        guard = _safeguard(lambda fit, data: _collapses(fit[1], 1, data[0]), safeguard)
        first = components(fixed.unit_weights)
        solution = fixed_point(
            stroyny_step, first, data, gauge=rotation_gauge, safeguard=guard, **limits
        )
        basis, share, deviance = solution.fit
        parameters = _Parameters(loadings_from(basis, *data)[0], jnp.log(share), None)
        is_rugged = solution.iterations > _CRAWL
        return solution._replace(
            fit=_LikelihoodFit(parameters, deviance, jnp.ones_like(share), is_rugged)
        )

    def collapses(fit: _LikelihoodFit, data: tuple[Panel, Array]) -> Array:
        return _collapses(uniqueness.share_from_log(fit.parameters.log_share), fit.slack, data[0])

    def is_unresolved(fit: _LikelihoodFit) -> Array:
        """float32 can stall on its way to a Heywood case, where a prior gives another model."""
        share = uniqueness.share_from_log(fit.parameters.log_share)
        return jnp.any(uniqueness.is_heywood(share, fit.slack)) & (share.dtype == jnp.float32)

    guard = _safeguard(collapses, safeguard)
    guard = guard and guard._replace(excuses_stall=is_unresolved)

    def climb(share: Array) -> Solution:
        """From the components of the assets over these residual shares, or zeros if none."""
        scale = sqrt_or_zero(divide_or_zero(1, fixed.counts))
        basis = components(fixed.unit_weights * lax.rsqrt(jnp.where(share > 0, share, 1)))
        loadings = contract(basis, fixed.values, 0) * scale[None, :]
        share = jnp.where(share > 0, share, jnp.maximum(1 - sum_rows(loadings**2), 0.01))
        shift = None if panel.mask is None else jnp.zeros_like(scale)
        start = _Parameters(loadings, jnp.log(share), shift)
        solution = fixed_point(_em_step, start, data, gauge=_gauge, safeguard=guard, **limits)
        is_rugged = is_unresolved(solution.fit) | (solution.iterations > _CRAWL)
        return solution._replace(fit=solution.fit._replace(is_rugged=is_rugged))

    none = jnp.zeros_like(fixed.counts)
    if not k or 4 * periods <= 3 * assets:  # Even padded, a panel with more periods is taller.
        return climb(none)
    both = map_each(climb, jnp.stack([none, _unexplained_by_others(fixed)]))
    deviance = both.fit.deviance
    slack = jnp.sum(fixed.counts) * epsilon(deviance) ** 0.6
    is_higher = both.converged[1] & (deviance[1] < deviance[0] - slack)
    best = jax.tree.map(lambda pair: jnp.where(is_higher, pair[1], pair[0]), both)
    return best._replace(fit=best.fit._replace(is_rugged=jnp.any(both.fit.is_rugged)))


def fit_mlfa(
    panel: Panel, k: int, prior: Real, safeguard: bool, tol: Real | None, max_iter: int
) -> FactorModel:
    """Maximum-likelihood factor analysis, by Stroyny's (1992) EM algorithm."""
    centred, means = panel.centred()
    deviation = sqrt_or_zero(divide_or_zero(panel.squares_about(means), panel.counts))
    deviation = deviation * panel.unit_weights
    standard = centred._replace(values=divide_or_zero(centred.values, deviation[None, :]))
    solution = maximum_likelihood(standard, k, k, prior, safeguard, tol=tol, max_iter=max_iter)

    parameters, deviance, slack, is_rugged = solution.fit
    share = uniqueness.share_from_log(parameters.log_share)
    loadings = parameters.loadings
    precision = (panel.importance / share)[None, :]
    axes = leading_eigenpairs(matmul(loadings * precision, loadings.T), k).vectors
    loadings = matmul(axes.T, loadings)
    if parameters.shift is not None:
        means = means + parameters.shift * deviation

    weighted = loadings * precision
    weights = apply_each(invert_each(matmul(weighted, loadings.T)[:, :, None])[0], weighted)
    weights = divide_or_zero(weights, deviation[None, :])
    premia = matmul(weights, means)
    scores = solve_normal(*_gls_equations(standard, parameters._replace(loadings=loadings), share))
    factors = scores.coefficients.T + jnp.outer(panel.constant, premia)

    total = sum_rows(loadings**2) + share
    communalities = (1 - share / total) * panel.unit_weights
    loadings = loadings * deviation[None, :]
    alpha = means - matmul(premia, loadings)
    variances = share * deviation**2, total * deviation**2
    log_scale = jnp.log(jnp.where(panel.varying, math.tau * deviation**2, 1))
    assets = jnp.sum(panel.unit_weights)
    prior_part = _with_prior(jnp.zeros_like(share), panel, jnp.asarray(_SAFE_PRIOR, share.dtype))
    is_propped = uniqueness.is_mostly_prior(share, prior_part, panel.varying, solution.safeguarded)
    is_doubtful = is_propped | is_rugged
    return assemble(
        "mlfa",
        panel,
        factors,
        Betas(loadings, weights, alpha, *variances, communalities),
        solution,
        problems={
            Status.UNIDENTIFIED: (assets - k) ** 2 < assets + k,
            Status.INVALID_OPTION: ~(jnp.asarray(prior) >= 0),
            Status.IMPRECISE: uniqueness.is_imprecise(share, slack, panel.varying, is_doubtful),
        },
        factor_covariance=jnp.eye(k, dtype=share.dtype),
        log_likelihood=-(deviance + jnp.sum(panel.counts * panel.importance * log_scale)) / 2,
        communalities=communalities,
        heywood_assets=uniqueness.is_heywood(share, slack) & panel.varying,
    )


MLFA = Estimator(ignores_absent=True, passes=ITERATED)
