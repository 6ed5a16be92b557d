"""Changes of basis among k factors. A factor that is identically zero is left as it is."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.numerics.dense import divide_or_zero, epsilon, matmul, sqrt_or_zero
from jaxfactor.kernels.numerics.fixed_point import Update, fixed_point
from jaxfactor.kernels.numerics.qr import qr

_MOST_VARIMAX_STEPS = 5000


def _regular(matrix: Float[Array, "K K"]) -> Float[Array, "K K"]:
    return matrix + jnp.diag(jnp.all(matrix == 0, axis=0).astype(matrix.dtype))


def inverse(matrix: Float[Array, "K K"]) -> Float[Array, "K K"]:
    """The inverse on the factors that are not zero."""
    if not len(matrix):
        return matrix
    basis, triangle = qr(_regular(matrix))  # LU's pivots take a dozen more kernels.
    return lax.linalg.triangular_solve(triangle, basis.T, left_side=True)


def covariance_root(covariance: Float[Array, "K K"]) -> Float[Array, "K K"]:
    """The lower Cholesky factor."""
    return jnp.linalg.cholesky(_regular(covariance))


def semidefinite_root(covariance: Float[Array, "K K"]) -> Float[Array, "K K"]:
    """A root to round-off even where a constraint ties the factors. A zero factor stays zero."""
    variances = jnp.diagonal(covariance)
    jitter = jnp.diag(16 * len(covariance) * epsilon(covariance) * variances)
    return jnp.where((variances != 0)[:, None], covariance_root(covariance + jitter), 0)


def whitening(covariance: Float[Array, "K K"]) -> Float[Array, "K K"]:
    """The Gram-Schmidt basis in which `covariance` is the identity."""
    return inverse(covariance_root(covariance)).T


@jax.custom_jvp
def nearest_rotation(matrix: Float[Array, "K K"]) -> Float[Array, "K K"]:
    """The orthogonal factor of the polar decomposition."""
    left, _, right = jnp.linalg.svd(matrix)
    return matmul(left, right)


@nearest_rotation.defjvp
def _nearest_rotation_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # The SVD's own derivative is infinite on equal singular values, as orthonormal loadings give.
    left, values, right = jnp.linalg.svd(primals[0])
    moved = matmul(left.T, matmul(tangents[0], right.T))
    turn = divide_or_zero(moved - moved.T, values[:, None] + values[None, :])
    return matmul(left, right), matmul(left, matmul(turn, right))


def _varimax_step(state: Array, data: tuple[Array, Array], _: None) -> Update:
    loadings, present = data
    rotation = nearest_rotation(state)
    rotated = matmul(loadings, rotation)
    spread = present * (rotated**2 - jnp.sum(rotated**2, axis=0, keepdims=True) / jnp.sum(present))
    gradient = matmul(loadings.T, rotated * spread)
    # Leaning on the current rotation damps the two-cycles that the plain step can fall into.
    lean = lax.stop_gradient(jnp.mean(jnp.sum(rotated**4, axis=0))) / 4
    updated = nearest_rotation(gradient + lean * rotation)
    change = jnp.max(jnp.abs(updated - rotation)) - 16 * epsilon(state)
    criterion = jnp.sum(spread**2)
    return Update(updated, rotation, change, -criterion, 16 * epsilon(state) * criterion)


def varimax(loadings: Float[Array, "N K"], normalize: bool) -> Float[Array, "K K"]:
    """Kaiser's rotation, ordered and signed. Rows of zeros are ignored. NaN if it is not found."""
    start = jnp.eye(loadings.shape[1], dtype=loadings.dtype)
    if loadings.shape[1] < 2:
        return start
    lengths = sqrt_or_zero(jnp.sum(loadings**2, axis=1, keepdims=True))
    present = (lengths > 0).astype(loadings.dtype)
    unit = divide_or_zero(loadings, lengths if normalize else jnp.max(lengths))
    solution = fixed_point(
        _varimax_step, start, (unit, present), tol=None, max_iter=_MOST_VARIMAX_STEPS
    )
    rotated = matmul(loadings, solution.fit)
    signed = jnp.where(jnp.sum(rotated, axis=0, keepdims=True) < 0, -solution.fit, solution.fit)
    ordered = signed[:, jnp.argsort(-jnp.sum(rotated**2, axis=0))]
    return jnp.where(solution.converged, ordered, jnp.nan)
