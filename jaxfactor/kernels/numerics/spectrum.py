"""The largest eigenvalues of a symmetric matrix, without their vectors."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.numerics.cpu.eigenvalues import descending_eigenvalues
from jaxfactor.kernels.numerics.eigen import leading_eigenpairs


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def largest_eigenvalues(matrix: Float[Array, "S S"], count: int) -> Float[Array, " count"]:
    """The largest eigenvalues of a symmetric matrix, in descending order."""
    return descending_eigenvalues(matrix, count)


@largest_eigenvalues.defjvp
def _largest_eigenvalues_jvp(count: int, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    return jax.jvp(lambda matrix: leading_eigenpairs(matrix, count).values, primals, tangents)


def all_below(matrix: Float[Array, "S S"], bound: Array) -> Array:
    """Whether every eigenvalue is below a bound, which Cholesky tells at a tenth of the cost."""
    shifted = bound * jnp.eye(len(matrix), dtype=matrix.dtype) - matrix
    return jnp.isfinite(lax.linalg.cholesky(lax.stop_gradient(shifted))[-1, -1])
