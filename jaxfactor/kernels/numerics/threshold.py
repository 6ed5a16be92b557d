"""A sparse correlation matrix of residuals (Bickel and Levina 2008)."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxfactor.kernels.numerics.dense import divide_or_zero, matmul, sqrt_or_zero

_LEAST_EIGENVALUE = 0.01


def thresholded_correlation(
    residuals: Float[Array, "T N"], threshold: ArrayLike | None
) -> Float[Array, "N N"]:
    """Pairwise correlations about zero, with those below the threshold set to zero.

    The default threshold is `2 * sqrt(log(N) / T)`. Thresholding can leave a negative eigenvalue,
    so the result is shrunk toward the identity just enough to be positive definite.
    """
    seen = ~jnp.isnan(residuals)
    values, mask = jnp.where(seen, residuals, 0), seen.astype(residuals.dtype)
    squares = matmul((values**2).T, mask)
    correlation = divide_or_zero(matmul(values.T, values), sqrt_or_zero(squares * squares.T))
    if threshold is None:
        assets = jnp.sum(jnp.max(mask, axis=0))
        threshold = 2 * sqrt_or_zero(divide_or_zero(jnp.log(assets), matmul(mask.T, mask)))
    identity = jnp.eye(values.shape[1], dtype=values.dtype)
    sparse = jnp.where((jnp.abs(correlation) >= threshold) & (identity == 0), correlation, 0)
    least = jnp.linalg.eigh(lax.stop_gradient(sparse))[1][:, 0]
    depth = -matmul(least, matmul(sparse, least))
    return identity + sparse / jnp.maximum(depth / (1 - _LEAST_EIGENVALUE), 1)
