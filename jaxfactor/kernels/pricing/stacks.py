"""Sums and products of many small matrices, one for each period or asset."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfactor.kernels.numerics.cpu.inverses import invert_each
from jaxfactor.kernels.numerics.dense import matmul


def outer_rows(left: Float[Array, "L K"], right: Float[Array, "L K"]) -> Float[Array, "L K K"]:
    """The outer product of each pair of rows."""
    return left[:, :, None] * right[:, None, :]


def _flat(matrices: Float[Array, "L K K"]) -> Float[Array, "L K*K"]:
    return matrices.reshape(len(matrices), matrices.shape[1] * matrices.shape[2])


def inner_products(left: Float[Array, "T K K"], right: Float[Array, "N K K"]) -> Array:
    """The sum of the entries' products, for each period's matrix with each asset's."""
    return matmul(_flat(left), _flat(right).T)


def weighted_sums(weights: Float[Array, "M L"], matrices: Float[Array, "L K K"]) -> Array:
    """One sum of the matrices for each row of weights."""
    return matmul(weights, _flat(matrices)).reshape(len(weights), *matrices.shape[1:])


def times_rows(matrices: Float[Array, "L J K"], rows: Float[Array, "L K"]) -> Float[Array, "L J"]:
    """Each matrix times its own row."""
    return jnp.sum(matrices * rows[:, None, :], axis=2)


def inverses(matrices: Float[Array, "*L K K"]) -> Float[Array, "*L K K"]:
    """The inverse of one or many semidefinite matrices. A redundant variable gets zeros."""
    if matrices.ndim == 2:
        return inverses(matrices[None])[0]
    return jnp.moveaxis(invert_each(jnp.moveaxis(matrices, 0, 2))[0], 2, 0)
