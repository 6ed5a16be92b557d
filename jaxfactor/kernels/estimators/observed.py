"""Regressions of every asset on observed factors, which models and tests share."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float

from jaxfactor.kernels.estimators.assemble import factor_moments
from jaxfactor.kernels.model.panel import Panel
from jaxfactor.kernels.model.screening import Balance, Padded, weighted
from jaxfactor.kernels.numerics.columns import column_sums
from jaxfactor.kernels.numerics.cpu.inverses import invert_by_sweeps
from jaxfactor.kernels.numerics.cpu.products import contract
from jaxfactor.kernels.numerics.dense import apply_each, divide_or_zero, epsilon, matmul, sum_rows
from jaxfactor.kernels.numerics.regression import (
    Regression,
    masked_sums,
    normal_equations,
    with_intercept,
)

_EVERY_ROW = slice(None)
_CLEAR = 4  # Twice the log of a ratio of likelihoods. Twice as much is decisive.
_LEAST_WEIGHT = 1e-9  # The gradient of a smaller one's inverse could overflow.
_MOST_WRITTEN_OUT = 8  # Regressors.


class Regressions(NamedTuple):
    """Each asset on a constant and the demeaned factors. Series are scaled as the panel's are.

    Attributes:
        precision: The inverse of the factors' covariance.
        inverse: The inverse of each asset's normal equations, or one for all if there are no gaps.
        collinear: Which factors are constant, or a mix of those before them.
    """

    panel: Panel
    factors: Float[Array, "T K"]
    mean: Float[Array, " K"]
    covariance: Float[Array, "K K"]
    precision: Float[Array, "K K"]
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

    def residuals(self, rows: Array | slice = _EVERY_ROW) -> Float[Array, "R N"]:
        """Zero in the gaps."""
        design = self.design[:, rows]
        if len(design) > _MOST_WRITTEN_OUT:
            fitted = matmul(design.T, self.coefficients)
        else:  # These fuse with what follows, and are never stored.
            fitted = sum_rows(design[:, :, None] * self.coefficients[:, None, :])
        errors = self.panel.values[rows] - fitted
        return errors if self.panel.mask is None else errors * self.panel.mask[rows]

    def residual_products(self, vectors: Float[Array, "J N"]) -> Float[Array, "J T"]:
        """`vectors @ residuals().T`. Only with gaps does that need the residuals themselves."""
        if self.panel.mask is None:
            fitted = matmul(matmul(vectors, self.coefficients.T), self.design)
            return contract(vectors, self.panel.values, 1) - fitted
        # Made after the vectors, the residuals take the memory of what is no longer needed.
        vectors, coefficients = lax.optimization_barrier((vectors, self.coefficients))
        return contract(vectors, self._replace(coefficients=coefficients).residuals(), 1)

    def alpha_row(self) -> Float[Array, "P #N"]:
        """What turns an asset's products with the design into its alpha."""
        contrast = jnp.concatenate([jnp.ones(1, self.mean.dtype), -self.mean])
        return sum_rows(self.inverse * contrast[:, None, None])

    def offset(self) -> Float[Array, " N"] | int:
        """How far the periods' weights are the inverse of each asset's noise, from zero to one.

        The noise's variance is taken as a constant plus a multiple of one over the weight. The
        second part counts only where it alone is clearly more likely than the first.
        """
        if (weights := self.panel.period_weights) is None:
            return 0
        panel, squares = self.panel, self.residuals() ** 2
        floored = jnp.where(weights > 0, jnp.maximum(weights, _LEAST_WEIGHT), 1)
        inverse = 1 / floored
        total, leaning, plain = matmul(
            jnp.stack([panel.periods.astype(weights.dtype), weights, inverse]), squares
        )
        powers = jnp.stack([weights**2, jnp.log(floored)])
        second, logs = matmul(powers, panel.seen)
        if_even = divide_or_zero(second, panel.counts)
        if_inverse = divide_or_zero(panel.counts, panel.observations)
        share = divide_or_zero(if_even - divide_or_zero(leaning, total), if_even - if_inverse)
        ratio = divide_or_zero(plain, total)
        evidence = panel.observations * jnp.log(jnp.where(ratio > 0, ratio, 1)) + logs
        return jnp.clip(share, 0, 1) * jnp.clip(evidence / _CLEAR - 1, 0, 1) * panel.unit_weights

    def residual_variance(self, offset: Any) -> Float[Array, " N"]:
        """Each asset's residual sum of squares over its degrees of freedom."""
        return self.panel.variance(self.residual_squares, len(self.design), offset)

    def recent_noise(self, offset: Any) -> Any:
        """What each residual variance is multiplied by in the errors: `Panel.recent_noise`."""
        if self.panel.period_weights is None:
            return 1
        return self.panel.recent_noise(self.residuals() ** 2, len(self.design), offset)

    def alpha_factor(self, offset: Any) -> Float[Array, " #N"]:
        """The variance of each alpha, for a residual variance of one."""
        row = self.alpha_row()
        plain = row[0] - matmul(self.mean, row[1:])
        return plain if self.panel.period_weights is None else self._sandwich(row, plain, offset)

    def slope_factors(self, offset: Any) -> Float[Array, "#N K"]:
        """The variance of each beta, for a residual variance of one."""
        if self.panel.period_weights is None:
            return jnp.diagonal(self.inverse)[:, 1:]
        sandwiches = [self._sandwich(row, row[j], offset) for j, row in enumerate(self.inverse)]
        return jnp.stack(sandwiches, axis=1)[:, 1:]

    def _sandwich(self, row: Array, plain: Array, offset: Any) -> Float[Array, " #N"]:
        """In even noise a weight counts twice, once in each of a score's factors."""
        panel = self.panel
        weighted = self.design * panel.noise_weights[None, :]
        products = masked_sums(weighted[:, None, :] * self.design[None, :, :], panel.mask, 0)
        even = sum_rows(row * apply_each(products, row))
        return even + offset * (plain * divide_or_zero(panel.counts, panel.observations) - even)


def _panel(returns: Array, periods: Array, balanced: Balance) -> Panel:
    """The cells of some periods. Only the regressions can tell which assets to keep."""
    data = lax.stop_gradient(returns)
    cells = jnp.broadcast_to(periods[:, None], data.shape)
    if not balanced or balanced is Padded.WITH_ASSETS:
        cells &= ~jnp.isnan(data)
    mask = cells.astype(data.dtype)
    if balanced:
        counts = mask[jnp.argmax(periods)] * jnp.sum(periods).astype(data.dtype)
    else:
        counts = matmul(jnp.ones(len(data), data.dtype), mask)
    values = jnp.where(cells, returns, 0)
    observed, assets = None if balanced else mask, jnp.ones(len(counts), bool)
    return Panel(values, observed, periods, assets, assets, counts, jnp.bool_(True), counts)


def _deviations(row: Array, seen: Array | None, level: Array, means: Array) -> list[Array]:
    """A period's terms in the sum of deviations from the means, and in that of their squares."""
    row = row - level * means
    row = row if seen is None else row * seen
    return [row * level, row * row]


def _varies(mean: Array, drift: Array, squares: Array, count: Array) -> Array:
    """Whether deviations from a mean, which sum to `drift`, are more than round-off."""
    # A constant's sum can round the same way in every period. Its deviations are then all drift.
    spread = squares - divide_or_zero(drift**2, count)
    return spread > count * epsilon(mean) * (2 * squares + 32**2 * epsilon(mean) * mean**2)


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
    panel = weighted(_panel(returns, periods, balanced), period_weights, None)
    factors = jnp.where(periods[:, None], factors, 0) * panel.constant[:, None]
    mean, deviations, covariance = factor_moments(panel, factors)
    design = with_intercept(deviations.T, panel.constant)
    count, drift = jnp.split(matmul(design, panel.constant), [1])
    is_constant = ~_varies(mean, drift, jnp.sum(deviations**2, axis=0), count)
    precision = invert_by_sweeps(covariance[:, :, None])[0][:, :, 0]
    collinear = is_constant | (jnp.diagonal(precision) == 0)

    normal, cross = normal_equations(panel.values, panel.mask, design)
    if panel.mask is not None and period_weights is None:  # This spares a pass over the mask.
        counts = lax.stop_gradient(normal[0, 0])
        panel = panel._replace(counts=counts, observations=counts)
    inverse = invert_by_sweeps(normal)[0]
    coefficients = apply_each(inverse, cross)
    means = divide_or_zero(cross[0], panel.counts)
    drift, total = column_sums(_deviations, (panel.values, panel.mask, panel.constant), means)
    total = jnp.where(_varies(means, drift, total, panel.counts), total, 0)
    explained = Regression(coefficients, cross, normal[0]).explained_about(means)
    residual = jnp.maximum(total - explained, 0)
    assets = panel.observations >= least.astype(means.dtype)
    assets &= jnp.all(jnp.diagonal(inverse) != 0, axis=1)
    panel = panel._replace(
        assets=assets,
        varying=assets & (total > 0),
        finite=jnp.all(jnp.isfinite(cross)),  # An infinite return or factor spoils these.
    )
    sums = residual * panel.unit_weights, total * panel.unit_weights
    moments = mean, covariance, precision
    return Regressions(panel, factors, *moments, design, coefficients, inverse, *sums, collinear)
