"""The best low-rank fit to a panel's observed cells, by alternating least squares."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxfactor.kernels.model.panel import Panel
from jaxfactor.kernels.numerics.columns import largest_size
from jaxfactor.kernels.numerics.dense import divide_or_zero, epsilon, matmul, sum_rows
from jaxfactor.kernels.numerics.eigen import leading_row_eigenpairs
from jaxfactor.kernels.numerics.fixed_point import (
    Safeguard,
    Solution,
    Update,
    at_least,
    fixed_point,
    rotation_gauge,
)
from jaxfactor.kernels.numerics.qr import orthonormalize
from jaxfactor.kernels.numerics.regression import normal_equations, regress_columns, solve_normal

_RUNAWAY = 5
_SAFE_RIDGE = 0.05


class LowRank(NamedTuple):
    """Orthonormal rows over the periods, and each asset's coefficients on them."""

    design: Float[Array, "P T"]
    coefficients: Float[Array, "P N"]

    def values(self) -> Float[Array, "T N"]:
        """The fit in every cell."""
        return sum_rows(self.design[:, :, None] * self.coefficients[:, None, :])


_Data = tuple[Panel, Array, Array, Array]  # With its sum of squares, largest fill, and the ridge.


def _surely_runs_away(fit: LowRank, data: _Data) -> Array:
    """Some asset's fit is too large on average, so it is in some cell."""
    panel, _, largest, _ = data
    return jnp.max(sum_rows(fit.coefficients**2)) > len(panel.values) * largest**2


def runs_away(fills: Float[Array, "T N"], panel: Panel) -> Array:
    """Whether a fill is far beyond every observed return."""
    return largest_size(fills) > _RUNAWAY * largest_size(panel.values)


def _has_run_away(fit: LowRank, data: _Data) -> Array:
    return largest_size(fit.values()) > data[2]


def _alternate(intercept: bool, factors: Array, data: _Data, _: None) -> Update:
    """Regress the assets on the factors, then the periods on the loadings."""
    panel, total, ridge = data[0], data[1], data[-1]
    periods = panel.periods.astype(factors.dtype)[None, :]
    constant = divide_or_zero(panel.constant[None, :], jnp.sqrt(jnp.sum(periods)))
    design = jnp.concatenate([constant, factors]) if intercept else factors
    by_asset = regress_columns(panel.values, panel.mask, design, ridge=ridge)
    loadings = by_asset.coefficients * panel.unit_weights[None, :]

    normal, cross = normal_equations(
        panel.values, panel.mask, loadings, panel.asset_weights, axis=1, ridge=ridge
    )
    if intercept:
        normal, cross = normal[1:, 1:], cross[1:] - normal[1:, 0] * constant
    updated = solve_normal(normal, cross).coefficients * periods
    if intercept:
        updated = updated - matmul(updated, constant.T) * constant
    updated = orthonormalize(updated.T).T

    # A weak factor is known only to the round-off of the whole panel.
    strength = jnp.sum(loadings[-len(factors) :] ** 2, axis=1)
    noise = 8 * epsilon(total) * jnp.sqrt(divide_or_zero(total, strength))
    change = jnp.max(jnp.linalg.norm(updated - factors, axis=1) - noise)
    loss = -jnp.sum(by_asset.explained * panel.importance)
    fit = LowRank(design, by_asset.coefficients)
    return Update(updated, fit, change, loss, 16 * epsilon(total) * total)


def fit_low_rank(
    panel: Panel,
    k: int,
    *,
    intercept: bool,
    ridge: Array,
    tol: ArrayLike | None,
    max_iter: ArrayLike,
    safeguard: bool = False,
    used: Array | None = None,
    guess: Float[Array, "T N"] | None = None,
) -> Solution:
    """Minimise the squared errors on observed cells plus `ridge` times the squared fit on gaps.

    The `fit` is a `LowRank`, whose first row is the constant if there is an `intercept`. Any
    factors after the first `used` are zero. It starts from the components of a `guess` at the
    whole panel, or else from those with zeros in the gaps.
    """
    guess = lax.stop_gradient(panel.values if guess is None else guess)
    start = leading_row_eigenpairs(guess, panel.unit_weights, k).vectors.T
    if used is not None:
        start = jnp.where((jnp.arange(k, dtype=used.dtype) < used)[:, None], start, 0)
    total = jnp.sum(panel.sum_squares() * panel.importance)
    guard = Safeguard(at_least(_SAFE_RIDGE), _surely_runs_away, _has_run_away)
    return fixed_point(
        partial(_alternate, intercept),
        start,
        (panel, lax.stop_gradient(total), _RUNAWAY * largest_size(panel.values), ridge),
        tol=tol,
        max_iter=max_iter,
        gauge=rotation_gauge,
        safeguard=guard if safeguard else None,
    )
