"""Whether a factor's betas differ across the assets, as they must for it to have a premium."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.estimators.observed import Regressions
from jaxfactor.kernels.numerics.dense import divide_or_zero, epsilon, matmul, sqrt_or_zero

_SAMPLED_PERIODS = 24  # Their products with all the others stand for the whole Gram matrix.


class EqualBetas(NamedTuple):
    """A test that each factor's betas are all equal, or with no intercept all zero.

    The sum of squared t-ratios is set against a chi-square of the same mean and variance
    (Satterthwaite 1946). That needs no inverse, so the assets may outnumber the periods.

    Attributes:
        probes: Their products with the residuals give that mean and variance.
        rows: The periods that were sampled for them.
        trace: The trace of the residuals' correlations.
        inflation: How much the estimated variances raise the mean of a squared t-ratio.
    """

    statistic: Float[Array, " K"]
    probes: Float[Array, "J N"]
    rows: Array
    trace: Float[Array, ""]
    inflation: Float[Array, ""]

    def p_value(self, products: Float[Array, "J T"]) -> Float[Array, " K"]:
        """The p-values, given the `residual_products` of the `probes`."""
        k, rows = len(self.statistic), self.rows
        along = products[:k]
        products = products[None, k:] - along[:, rows, None] * along[:, None, :]
        # The mean is the trace of what is left, and the variance twice that of its square.
        mean = self.trace - jnp.sum(along**2, axis=1)
        own = products[:, jnp.arange(_SAMPLED_PERIODS), rows]
        crossed = jnp.sum(products**2, axis=(1, 2)) - jnp.sum(own**2, axis=1)
        freedom = divide_or_zero(jnp.sum(own * (mean[:, None] - own), axis=1), crossed)
        # The cube root of a chi-square is nearly normal (Wilson and Hilferty 1931).
        spread = 2 / (9 * jnp.clip(freedom, 1, jnp.maximum(mean, 1)))
        root = jnp.cbrt(divide_or_zero(self.statistic, mean * self.inflation))
        return lax.erfc((root - 1 + spread) / jnp.sqrt(2 * spread)) / 2


def equal_betas(fit: Regressions, intercept: bool) -> EqualBetas:
    """The test up to its pass over the residuals, which the caller can share."""
    panel, k = fit.panel, len(fit.mean)
    squares = jnp.maximum(fit.residual_squares, epsilon(fit.mean) ** 0.5 * fit.total_squares)
    variances = jnp.diagonal(fit.inverse).T[1:] * panel.variance(squares, k + 1)[None]
    precision = divide_or_zero(1, sqrt_or_zero(variances))
    ratios = fit.coefficients[1:] * precision
    # Equal betas would give t-ratios along this direction, so it is taken out.
    level = int(intercept) * divide_or_zero(precision, jnp.linalg.norm(precision, axis=1)[:, None])
    statistic = jnp.sum((ratios - level * jnp.sum(ratios * level, axis=1)[:, None]) ** 2, axis=1)

    passed, scale = jnp.cumsum(panel.constant), divide_or_zero(1, sqrt_or_zero(squares))[None, :]
    # These are whole numbers, so that round-off cannot choose between two periods.
    places = (2 * jnp.arange(_SAMPLED_PERIODS, dtype=passed.dtype) + 1) * passed[-1]
    rows = jnp.sum(2 * _SAMPLED_PERIODS * passed[None, :] <= places[:, None], axis=1)
    sampled = lax.optimization_barrier(fit.residuals(rows) * scale**2)
    periods = panel.observations - (k + 1)
    inflation = panel.unit_weights * periods / jnp.maximum(periods - 2, 1)
    return EqualBetas(
        statistic,
        jnp.concatenate([level * scale, sampled]),
        rows,
        matmul(fit.residual_squares, scale[0] ** 2),
        divide_or_zero(jnp.sum(inflation), jnp.sum(panel.unit_weights)),
    )
