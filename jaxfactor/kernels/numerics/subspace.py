"""The leading eigenpairs of a matrix that moves a little in each step of an iteration.

Each step starts from the block of vectors that the last one found. Nothing in a step proves that
they are the leading ones: the iteration asks `is_proven` once, at its end, and starts again with
`is_exact` set if they are not.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float

from jaxfactor.kernels.numerics.dense import divide_or_zero, sum_rows, unless
from jaxfactor.kernels.numerics.eigen import are_leading, descending_eigh, is_plain
from jaxfactor.kernels.numerics.lanczos import generic_vectors, lanczos
from jaxfactor.kernels.numerics.operators import Operator
from jaxfactor.kernels.numerics.perturbation import Pairs, as_eigenpairs, refined
from jaxfactor.kernels.runtime.solving import solved


class Subspace(NamedTuple):
    """What one step leaves to the next.

    Attributes:
        values: The eigenvalues, in descending order.
        block: The eigenvectors, in rows.
        scale: The scale of the operator in which they were found.
        error: About how far the vectors are off, beyond round-off.
        tol: The error to allow in the next step.
        is_exact: Whether to take a full `eigh` in each step.
    """

    values: Float[Array, " K"]
    block: Float[Array, "K S"]
    scale: Float[Array, " S"]
    error: Float[Array, ""]
    tol: Float[Array, ""]
    is_exact: Bool[Array, ""]

    @property
    def pairs(self) -> Pairs:
        """The eigenpairs."""
        return Pairs(self.values, self.block)


class Settled(Subspace):
    """A `Subspace` that holds the next step's own eigenpairs, as it does at a fixed point."""


def first_subspace(
    operator: Operator, k: int, tol: ArrayLike, known: Float[Array, "K S"] | None = None
) -> Subspace:
    """A start, from any `known` vectors that are near the operator's leading ones."""
    scale = lax.stop_gradient(operator.scale)
    block = generic_vectors(k, len(scale), scale.dtype) if known is None else known
    limit = jnp.asarray(tol, scale.dtype)
    return Subspace(
        jnp.zeros(k, scale.dtype), block, scale, jnp.zeros_like(limit), limit, jnp.bool_(False)
    )


def _follow(k: int, operator: Operator, last: Subspace) -> tuple[Pairs, Array]:
    def exact(one: ArrayLike) -> tuple[Pairs, Array]:
        return descending_eigh(operator.dense(one), k), jnp.zeros_like(last.error)

    if is_plain(len(operator.scale), k):
        return exact(1)
    # Following the change of scale is worth as much as a product, and costs none.
    growth = jnp.where(last.scale > 0, divide_or_zero(operator.scale, last.scale), 1)
    values, block, error = lanczos(operator.times, sum_rows(last.block) * growth, k, last.tol)
    return unless((error <= last.tol) & ~last.is_exact, (Pairs(values, block), error), exact)


def follow_eigenpairs(
    operator: Operator, k: int, last: Subspace
) -> tuple[Float[Array, " K"], Float[Array, "K S"], Subspace]:
    """The k leading eigenvalues, their vectors in rows, and what to pass to the next step.

    The matrix's diagonal must be of order one.
    """
    if k == 0:
        return last.values, last.block, last
    if isinstance(last, Settled):
        pairs = refined(operator, last.pairs)
    else:
        pairs, error = solved(partial(_follow, k), operator, last)
        pairs, last = as_eigenpairs(operator, pairs, None), last._replace(error=error)
    return *pairs, last._replace(values=pairs.values, block=pairs.block, scale=operator.scale)


def is_proven(operator: Operator, subspace: Subspace) -> Bool[Array, ""]:
    """Whether what `follow_eigenpairs` found for this matrix are its leading eigenpairs."""
    k, size = subspace.block.shape
    if k == 0 or is_plain(size, k):
        return jnp.bool_(True)
    return subspace.is_exact | are_leading(operator.dense(), subspace.pairs)
