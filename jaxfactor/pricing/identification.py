"""Whether a factor's betas differ across the assets, as they must for it to have a premium."""

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtr
from jaxtyping import Float

from jaxfactor.estimators.observed import Regressions
from jaxfactor.numerics.dense import divide_or_zero, epsilon, matmul, sqrt_or_zero

_SAMPLED_PERIODS = 24  # Their products with all the others stand for the whole Gram matrix.


def equal_betas_p_value(fit: Regressions, intercept: bool) -> Float[Array, " K"]:
    """A test that each factor's betas are all equal, or with no intercept all zero.

    The sum of squared t-ratios is set against a chi-square of the same mean and variance
    (Satterthwaite 1946). That needs no inverse, so the assets may outnumber the periods.
    """
    panel, k = fit.panel, len(fit.mean)
    squares = jnp.maximum(fit.residual_squares, epsilon(fit.mean) ** 0.5 * fit.total_squares)
    variances = jnp.diagonal(fit.inverse).T[1:] * panel.variance(squares, k + 1)[None]
    precision = divide_or_zero(1, sqrt_or_zero(variances))
    ratios = fit.coefficients[1:] * precision
    # Equal betas would give t-ratios along this direction, so it is taken out.
    level = int(intercept) * divide_or_zero(precision, jnp.linalg.norm(precision, axis=1)[:, None])
    statistic = jnp.sum((ratios - level * jnp.sum(ratios * level, axis=1)[:, None]) ** 2, axis=1)

    # The mean is the trace of the residuals' correlations, and the variance twice their square's.
    passed, scale = jnp.cumsum(panel.constant), divide_or_zero(1, sqrt_or_zero(squares))[None, :]
    places = (jnp.arange(_SAMPLED_PERIODS, dtype=passed.dtype) + 0.5) / _SAMPLED_PERIODS
    rows = jnp.sum(passed[None, :] <= (places * passed[-1])[:, None], axis=1)
    sampled = lax.optimization_barrier(fit.residuals_at(rows) * scale**2)
    products = fit.residual_products(jnp.concatenate([level * scale, sampled]))
    along = products[:k]
    products = products[None, k:] - along[:, rows, None] * along[:, None, :]
    mean = matmul(fit.residual_squares, scale[0] ** 2) - jnp.sum(along**2, axis=1)
    own = products[:, jnp.arange(_SAMPLED_PERIODS), rows]
    crossed = jnp.sum(products**2, axis=(1, 2)) - jnp.sum(own**2, axis=1)
    freedom = divide_or_zero(jnp.sum(own * (mean[:, None] - own), axis=1), crossed)
    freedom = jnp.clip(freedom, 1, jnp.maximum(mean, 1))

    # An estimated variance raises the mean of each squared t-ratio.
    periods = panel.observations - (k + 1)
    inflation = panel.unit_weights * periods / jnp.maximum(periods - 2, 1)
    expected = mean * divide_or_zero(jnp.sum(inflation), jnp.sum(panel.unit_weights))
    # The cube root of a chi-square is nearly normal (Wilson and Hilferty 1931).
    spread = 2 / (9 * freedom)
    return ndtr((1 - spread - jnp.cbrt(divide_or_zero(statistic, expected))) / jnp.sqrt(spread))
