"""The E and M steps of Stroyny's (1992) EM, on a whole panel or on a block of its assets."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxfactor.kernels.numerics.cpu.inverses import invert_each
from jaxfactor.kernels.numerics.cpu.products import contract
from jaxfactor.kernels.numerics.dense import apply_each, matmul, sum_rows
from jaxfactor.kernels.numerics.uniqueness import variance_floor


def expect(normal: Float[Array, "K K #T"], cross: Float[Array, "K T"]) -> tuple[Array, ...]:
    """The E step, from GLS equations: the scores, their covariance, and log det of its inverse."""
    identity = jnp.eye(len(cross), dtype=cross.dtype)[:, :, None]
    covariance, log_determinant = invert_each(normal + identity)
    return apply_each(covariance, cross), covariance, log_determinant


def whiten(scores: Array, covariance: Array, count: ArrayLike) -> Float[Array, "K T"]:
    """Scores over their count, in the basis where the factors' second moment is the identity."""
    root = jnp.linalg.cholesky(matmul(scores, scores.T) / count + covariance)
    return lax.linalg.triangular_solve(root, scores / count, left_side=True, lower=True)


def maximize(
    whitened: Float[Array, "K T"], values: Float[Array, "T N"], variance: Array | int = 1
) -> tuple[Float[Array, "K N"], Float[Array, " N"]]:
    """The M step without gaps: the loadings, and what they leave of each asset's variance."""
    loadings = contract(whitened, values, 0)
    return loadings, variance - sum_rows(loadings**2)


def floored(residual: Array, variance: Array | int = 1) -> Array:
    """Residual variances, kept far enough from zero to divide by."""
    return jnp.maximum(residual, variance_floor(residual) * variance)
