"""A matrix-free solver for the linear systems of implicit differentiation."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.numerics.dense import divide_or_zero, epsilon, matmul

_MOST_STEPS = 2000


class _State(NamedTuple):
    solution: Array
    residual: Array
    directions: Array
    images: Array
    steps: Array


def solve_linear(operator: Callable[[Array], Array], target: Float[Array, " S"]) -> Array:
    """Generalised conjugate residuals. A solve that fails gives NaN, not a wrong derivative.

    JAX's `gmres` applies the operator in several places, and so compiles it several times.
    """
    size = jnp.max(jnp.abs(target))
    unit = divide_or_zero(target, size)
    goal = epsilon(target) ** 0.65 * jnp.linalg.norm(unit)
    memory = min(max(100_000 // target.size, 10), 60, target.size)

    def improve(state: _State) -> _State:
        direction, image = state.residual, operator(state.residual)
        overlaps = matmul(state.images, image)
        image -= matmul(overlaps, state.images)
        direction -= matmul(overlaps, state.directions)
        scale = divide_or_zero(1, jnp.linalg.norm(image))
        direction, image = direction * scale, image * scale
        length, slot = jnp.sum(image * state.residual), state.steps % memory
        return _State(
            state.solution + length * direction,
            state.residual - length * image,
            state.directions.at[slot].set(direction),
            state.images.at[slot].set(image),
            state.steps + 1,
        )

    def unfinished(state: _State) -> Array:
        return (jnp.linalg.norm(state.residual) > goal) & (state.steps < _MOST_STEPS)

    blank = jnp.zeros((memory, target.size), target.dtype)
    first = _State(jnp.zeros_like(unit), unit, blank, blank, jnp.int32(0))
    last = lax.while_loop(unfinished, improve, first)
    return jnp.where(jnp.linalg.norm(last.residual) <= 30 * goal, size * last.solution, jnp.nan)
