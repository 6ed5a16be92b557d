"""The derivatives of leading eigenpairs, from products with the k vectors alone.

They never see a difference of two unused eigenvalues, so those may tie.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.numerics.dense import diagonal, divide_or_zero, epsilon, matmul
from jaxfactor.kernels.numerics.linear_solve import solve_definite
from jaxfactor.kernels.numerics.operators import Operator


class Pairs(NamedTuple):
    """Eigenvalues in descending order, and their vectors in rows."""

    values: Float[Array, " K"]
    block: Float[Array, "K S"]


def nonzero_eigenvalues(values: Float[Array, " K"]) -> Array:
    """Which of some descending eigenvalues stand clear of the first one's round-off."""
    return values > 32 * epsilon(values) * values[:1]


def _shifts(values: Array) -> Array:
    """An eigenvalue of zero has no vector to follow, and would make its system singular."""
    return jnp.where(nonzero_eigenvalues(values), values, values[0])[:, None]


def _within_span(values: Array, block: Array, inside: Array) -> Pairs:
    """The moves of the values, and of the vectors toward each other."""
    gaps = values[:, None] - values[None, :]
    # A fused multiply-add can leave round-off even where a value is taken from itself.
    gaps = jnp.where(jnp.abs(gaps) > 4 * epsilon(values) * jnp.abs(values[0]), gaps, 0)
    turn = divide_or_zero(inside * jnp.sign(gaps), jnp.abs(gaps))
    return Pairs(diagonal(inside), matmul(turn, block))


@jax.custom_jvp
def as_eigenpairs(operator: Operator, pairs: Pairs, others: Pairs | None) -> Pairs:
    """An operator's leading pairs, with their derivatives.

    Knowing the `others` spares a loop. They are all its pairs, with zeros for the leading values.
    """
    return pairs


@partial(as_eigenpairs.defjvp, symbolic_zeros=True)
def _as_eigenpairs_jvp(primals: tuple, tangents: tuple) -> tuple[Pairs, Pairs]:
    (operator, _, others), (values, block) = primals, as_eigenpairs(*primals)
    pushed, shifts = operator.move(tangents[0], block, None), _shifts(values)
    inside = matmul(pushed, block.T)
    within = _within_span(values, block, inside)
    if len(block) == block.shape[1]:
        return Pairs(values, block), within

    def shifted(rows: Array) -> Array:
        """Each shift less the matrix, from which the leading pairs are taken out."""
        leading = matmul(matmul(rows, block.T) * values[None, :], block)
        return shifts * rows - operator.times(rows) + leading

    def solve(system: Any, targets: Array) -> Array:
        if others is None:
            return solve_definite(system, targets)
        gaps = shifts - others.values[None, :]
        return matmul(divide_or_zero(matmul(targets, others.block.T), gaps), others.block)

    tilt = lax.custom_linear_solve(shifted, pushed - matmul(inside, block), solve, symmetric=True)
    return Pairs(values, block), Pairs(within.values, within.block + tilt)


@jax.custom_jvp
def refined(operator: Operator, pairs: Pairs) -> Pairs:
    """Leading pairs, with the derivatives of a power step from them.

    Their true derivatives are a fixed point of that step. So an iteration that takes the vectors
    as part of its state needs no linear solve within its own.
    """
    return pairs


@partial(refined.defjvp, symbolic_zeros=True)
def _refined_jvp(primals: tuple, tangents: tuple) -> tuple[Pairs, Pairs]:
    values, block = refined(*primals)
    operator, block_dot = primals[0], tangents[1].block
    pushed = operator.move(tangents[0], block, block_dot)
    inside = along = matmul(pushed, block.T)
    if not isinstance(block_dot, jax.custom_derivatives.SymbolicZero):
        inside -= matmul(block_dot, block.T) * values[None, :]
    within = _within_span(values, block, inside)
    tilt = divide_or_zero(pushed - matmul(along, block), _shifts(values))
    return Pairs(values, block), Pairs(within.values, within.block + tilt)
