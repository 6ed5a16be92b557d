"""HFA by the likelihood of the observed cells, which without gaps has Jones's own solution.

Each asset is a draw of `F @ b + e`, with standard normal betas and a variance for each period.
The steps are those of EM, in units of each period's root mean square.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.estimators import stroyny
from jaxfactor.kernels.model.panel import Panel
from jaxfactor.kernels.numerics import uniqueness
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
from jaxfactor.kernels.numerics.fixed_point import Update, rotation_gauge
from jaxfactor.kernels.numerics.perturbation import nonzero_eigenvalues
from jaxfactor.kernels.numerics.regression import masked_sums, solve_normal


class PeriodFit(NamedTuple):
    """Factors up to their scale, and each period's residual variance, share and slack."""

    factors: Float[Array, "T K"]
    variance: Float[Array, " T"]
    share: Float[Array, " T"]
    slack: Float[Array, " T"]


class Parameters(NamedTuple):
    """The factors over each period's root mean square, and the log of the share that they leave."""

    rows: Float[Array, "K T"]
    log_share: Float[Array, " T"]


class Sizes(NamedTuple):
    """Each period's weighted count of assets, and its root mean square."""

    widths: Float[Array, " T"]
    roots: Float[Array, " T"]


def sizes_of(panel: Panel, precision: Float[Array, " N"]) -> Sizes:
    """The sizes of a panel whose squares are multiplied by each asset's precision."""
    assert panel.mask is not None
    widths = matmul(panel.mask, panel.importance)
    squares = matmul(panel.values**2, panel.importance * precision)
    return Sizes(widths, sqrt_or_zero(divide_or_zero(squares, widths)))


def first_parameters(panel: Panel, k: int, used: Any) -> Parameters:
    """Principal components, with zeros in the gaps. Only the first `used` are not zero."""
    panel = lax.stop_gradient(panel)
    widths, roots = sizes_of(panel, panel.unit_weights)
    # Periods of equal size keep a noisy one from passing for a factor.
    equal = divide_or_zero(panel.values, roots[:, None])
    values, vectors, _ = leading_row_eigenpairs(equal, sqrt_or_zero(panel.importance), k)
    is_used = nonzero_eigenvalues(values) & (jnp.arange(k, dtype="int32") < used)
    lengths = jnp.where(is_used, sqrt_or_zero(values), 0)
    rows = vectors.T * lengths[:, None] * sqrt_or_zero(divide_or_zero(1, widths))[None, :]
    return Parameters(rows, jnp.log(jnp.maximum(1 - sum_rows(rows**2), 0.01)))


def gauge(at: Parameters, direction: Parameters) -> Parameters:
    """The part of a direction that only rotates the factors."""
    return Parameters(rotation_gauge(at.rows, direction.rows), jnp.zeros_like(at.log_share))


def _outer(left: Array, right: Array) -> Array:
    return left[:, None, :] * right[None, :, :]


def _each_times(left: Float[Array, "K K N"], right: Float[Array, "K K N"]) -> Array:
    return sum_rows(left.swapaxes(0, 1)[:, :, None] * right[:, None])


def em_step(
    parameters: Parameters, panel: Panel, sizes: Sizes, asset_scale: Float[Array, " N"]
) -> Update:
    """One step on the assets times their scales. The betas' covariance is left free meanwhile."""
    (rows, log_share), (widths, roots), weights = parameters, sizes, panel.period_weights
    share, per_root = uniqueness.share_from_log(log_share), divide_or_zero(1, roots)
    precision = (1 if weights is None else weights) / share
    weighted = rows * precision[None, :]
    cross = contract(weighted * per_root[None, :], panel.values, 0) * asset_scale[None, :]
    normal = masked_sums(_outer(weighted, rows), panel.mask, 0)
    betas, doubt, log_determinant = stroyny.expect(normal, cross)

    importance, moments = panel.importance, _outer(betas, betas) + doubt
    if weights is not None:
        # A weight scales a period's common part. Its noise gets back what the weight took.
        taken = masked_sums(_outer(weighted * (1 - weights)[None, :], rows), panel.mask, 0)
        moments += _each_times(_each_times(doubt, taken), doubt)
    moments *= importance[None, None, :]
    typical = masked_sums(doubt * importance[None, None, :], panel.mask, 1)
    spread = apply_each(typical, rows)
    products = contract(betas * (importance * asset_scale)[None, :], panel.values, 1)
    products *= per_root[None, :]
    if weights is not None:
        products += (1 - weights)[None, :] * spread
    solved = solve_normal(masked_sums(moments, panel.mask, 1), products)
    covariance = divide_or_zero(jnp.sum(moments, axis=2), jnp.sum(importance))
    updated = matmul(jnp.linalg.cholesky(covariance).T, solved.coefficients)

    leverage = divide_or_zero(sum_rows(weighted * spread), widths)
    mean_doubt = divide_or_zero(jnp.sum(typical, axis=2), jnp.sum(widths))
    directions = matmul(jnp.linalg.cholesky(mean_doubt).T, rows)
    directions *= sqrt_or_zero(divide_or_zero(leverage, sum_rows(directions**2)))[None, :]
    information = uniqueness.curvature(directions, 1 - leverage)
    target = jnp.where(roots > 0, 1 - divide_or_zero(solved.explained, widths), 1)
    new_log_share, change = uniqueness.scoring_step(share, target, information)
    moved = jnp.max(jnp.abs(updated - rows), initial=0) - 16 * epsilon(share)

    squares = jnp.sum(widths / share)
    explained = jnp.sum(importance * (sum_rows(betas * cross) - log_determinant))
    loss = jnp.sum(widths * jnp.log(share)) + squares - explained
    roundoff = 32 * epsilon(share) * squares
    if weights is not None:  # There is then no objective, so a step must stay short.
        loss = roundoff = jnp.sum((updated - rows) ** 2) + jnp.sum((new_log_share - log_share) ** 2)
    variance = divide_or_zero(roots**2, precision)
    fit = PeriodFit(rows.T * roots[:, None], variance, share, 1 - leverage)
    return Update(
        Parameters(updated, new_log_share), fit, jnp.maximum(change, moved), loss, roundoff
    )


def on_principal_axes(fit: PeriodFit) -> PeriodFit:
    """The fit with its factors turned as Jones's are. One that explains nothing becomes zero."""
    weighted = divide_or_zero(fit.factors, fit.variance[:, None])
    strengths, axes, _ = leading_eigenpairs(matmul(weighted.T, fit.factors), fit.factors.shape[1])
    is_common = nonzero_eigenvalues(strengths) & (strengths > epsilon(strengths) ** 0.5)
    return fit._replace(factors=jnp.where(is_common[None, :], matmul(fit.factors, axes), 0))
