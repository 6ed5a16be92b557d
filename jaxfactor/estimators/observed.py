"""Regressions of every asset on observed factors, which models and tests share."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float

from jaxfactor.estimators.assemble import factor_moments
from jaxfactor.model.panel import Panel
from jaxfactor.model.screening import Balance, Padded, weighted
from jaxfactor.numerics.cpu.inverses import invert_each
from jaxfactor.numerics.cpu.products import contract
from jaxfactor.numerics.dense import apply_each, divide_or_zero, epsilon, matmul, sum_rows
from jaxfactor.numerics.regression import normal_equations, with_intercept
from jaxfactor.runtime.batching import map_each

_BLOCK = 128


class Regressions(NamedTuple):
    """Each asset on a constant and the demeaned factors. Series are scaled as the panel's are.

    Attributes:
        inverse: The inverse of each asset's normal equations, or one for all if there are no gaps.
        collinear: Which factors are constant, or a mix of those before them.
    """

    panel: Panel
    factors: Float[Array, "T K"]
    mean: Float[Array, " K"]
    covariance: Float[Array, "K K"]
    design: Float[Array, "P T"]
    coefficients: Float[Array, "P N"]
    inverse: Float[Array, "P P #N"]
    residual_squares: Float[Array, " N"]
    total_squares: Float[Array, " N"]
    collinear: Bool[Array, " K"]

    @property
    def alpha(self) -> Float[Array, " N"]:
        """The intercepts on the factors as given."""
        return self.coefficients[0] - matmul(self.mean, self.coefficients[1:])

    def residuals(self) -> Float[Array, "T N"]:
        """Zero in the gaps."""
        errors = self.panel.values - matmul(self.design.T, self.coefficients)
        return errors if self.panel.mask is None else errors * self.panel.mask

    def residuals_at(self, rows: Array) -> Float[Array, "R N"]:
        """Some rows of the `residuals`."""
        errors = self.panel.values[rows] - matmul(self.design.T[rows], self.coefficients)
        return errors * self.panel.seen[rows]

    def residual_products(self, vectors: Float[Array, "J N"]) -> Float[Array, "J T"]:
        """`vectors @ residuals().T`, with no copy of the whole panel."""
        if self.panel.mask is None:
            fitted = matmul(matmul(vectors, self.coefficients.T), self.design)
            return contract(vectors, self.panel.values, 1) - fitted
        periods = len(self.panel.values)
        blocks = -(-periods // _BLOCK)
        rows = jnp.minimum(jnp.arange(blocks * _BLOCK), periods - 1).reshape(blocks, _BLOCK)
        products = map_each(lambda block: matmul(self.residuals_at(block), vectors.T), rows)
        return products.reshape(blocks * _BLOCK, len(vectors))[:periods].T

    def alpha_row(self) -> Float[Array, "P #N"]:
        """What turns an asset's products with the design into its alpha."""
        contrast = jnp.concatenate([jnp.ones(1, self.mean.dtype), -self.mean])
        return sum_rows(self.inverse * contrast[:, None, None])

    def alpha_factor(self) -> Float[Array, " #N"]:
        """The variance of each alpha, for a residual variance of one."""
        row = self.alpha_row()
        return row[0] - matmul(self.mean, row[1:])


def _panel(returns: Array, periods: Array, least: Array, balanced: Balance) -> Panel:
    data = lax.stop_gradient(returns)
    cells = jnp.broadcast_to(periods[:, None], data.shape)
    if not balanced or balanced is Padded.WITH_ASSETS:
        cells &= ~jnp.isnan(data)
    mask = cells.astype(data.dtype)
    if balanced:
        counts = mask[jnp.argmax(periods)] * jnp.sum(periods).astype(data.dtype)
    else:
        counts = matmul(jnp.ones(len(data), data.dtype), mask)
    assets = counts >= least.astype(counts.dtype)
    values = jnp.where(cells, returns, 0)
    finite = jnp.isfinite(jnp.sum(lax.stop_gradient(values)))
    return Panel(
        values, None if balanced else mask, periods, assets, assets, counts, finite, counts
    )


def regress_on_factors(
    returns: Float[Array, "T N"],
    factors: Float[Array, "T K"],
    period_weights: Float[Array, " T"] | None = None,
    min_periods: ArrayLike | None = None,
    balanced: Balance = False,
) -> Regressions:
    """Least squares over the periods that have every factor, each asset on those that it has.

    An asset is left out if it has too few, or if the factors are collinear over them.
    """
    periods = ~jnp.any(jnp.isnan(factors), axis=1)
    if period_weights is not None:
        periods &= period_weights > 0
    least = jnp.maximum(0 if min_periods is None else min_periods, factors.shape[1] + 2)
    panel = weighted(_panel(returns, periods, least, balanced), period_weights, None)
    factors = jnp.where(periods[:, None], factors, 0) * panel.constant[:, None]
    mean, deviations, covariance = factor_moments(panel, factors)
    roundoff = (32 * epsilon(mean)) ** 2
    is_constant = jnp.diagonal(covariance) <= roundoff * mean**2
    collinear = is_constant | (jnp.diagonal(invert_each(covariance[:, :, None])[0][:, :, 0]) == 0)

    design = with_intercept(deviations.T, panel.constant)
    normal, cross = normal_equations(panel.values, panel.mask, design)
    inverse = invert_each(normal)[0]
    coefficients = apply_each(inverse, cross)
    means = divide_or_zero(cross[0], panel.counts)
    total = panel.squares_less(means)
    total = jnp.where(total > roundoff * panel.counts * means**2, total, 0)
    residual = jnp.maximum(total - (sum_rows(coefficients * cross) - means * cross[0]), 0)
    assets = panel.assets & jnp.all(jnp.diagonal(inverse) != 0, axis=1)
    panel = panel._replace(
        assets=assets,
        varying=assets & (total > 0),
        finite=panel.finite & jnp.all(jnp.isfinite(factors)),
    )
    sums = residual * panel.unit_weights, total * panel.unit_weights
    return Regressions(
        panel, factors, mean, covariance, design, coefficients, inverse, *sums, collinear
    )
