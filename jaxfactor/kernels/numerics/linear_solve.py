"""Matrix-free solvers for the linear systems of implicit differentiation.

A solve that fails gives NaN, and not a wrong derivative. Under `vmap`, a lane that has finished
takes steps of length zero, which is cheaper than keeping a copy of its state.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.numerics.dense import divide_or_zero, epsilon, matmul, put_row, sum_rows
from jaxfactor.kernels.runtime.batching import in_any_lane
from jaxfactor.kernels.runtime.plan import ExecutionPath, path

_MOST_STEPS = 2000
_REMEMBERED = 50_000  # Numbers in the directions that each step is made orthogonal to.
_BLOCK, _MOST_BLOCKS = 10, 6  # Of directions. A small gap needs dozens, but most solves end early.


def solve_definite(system: Callable[[Array], Array], targets: Float[Array, "K S"]) -> Array:
    """Conjugate gradients, for a positive definite system that treats each row on its own."""
    sizes = jnp.max(jnp.abs(targets), axis=1, keepdims=True)
    unit, goal = divide_or_zero(targets, sizes), epsilon(targets) ** 1.7

    def inner(left: Array, right: Array) -> Array:
        return jnp.sum(left * right, axis=1, keepdims=True)

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        solution, residual, direction, squares, steps = state
        image = system(direction)
        length = jnp.where(squares > goal, divide_or_zero(squares, inner(direction, image)), 0)
        residual -= length * image
        later = inner(residual, residual)
        onward = residual + jnp.where(later > goal, divide_or_zero(later, squares), 0) * direction
        return solution + length * direction, residual, onward, later, steps + 1

    def unfinished(state: tuple[Array, ...]) -> Array:
        return in_any_lane(jnp.any(state[3] > goal)) & (state[4] < _MOST_STEPS)

    first: tuple[Array, ...] = jnp.zeros_like(unit), unit, unit, inner(unit, unit), jnp.int32(0)
    solution, _, _, squares, _ = lax.while_loop(unfinished, improve, first)
    return jnp.where(squares <= goal, sizes * solution, jnp.nan)


class _State(NamedTuple):
    solution: Array
    residual: Array
    squares: Array
    directions: Array
    images: Array
    steps: Array


def solve_linear(operator: Callable[[Array], Array], target: Float[Array, " S"]) -> Array:
    """Generalised conjugate residuals.

    JAX's `gmres` applies the operator in several places, and so compiles it several times.
    """
    size = jnp.max(jnp.abs(target))
    unit = divide_or_zero(target, size)
    squares = matmul(unit, unit)
    goal = epsilon(target) ** 1.3 * squares
    memory = _BLOCK * min(max(_REMEMBERED // (_BLOCK * target.size), 1), _MOST_BLOCKS)
    width = memory if path() is ExecutionPath.ACCELERATOR else _BLOCK

    def improve(state: _State) -> _State:
        def against(block: Any, pair: tuple[Array, Array]) -> tuple[Array, Array]:
            directions, images = (
                lax.dynamic_slice_in_dim(rows, block * width, width, allow_negative_indices=False)
                for rows in (state.directions, state.images)
            )
            overlaps = matmul(images, pair[1])[:, None]
            return pair[0] - sum_rows(overlaps * directions), pair[1] - sum_rows(overlaps * images)

        blocks = 1 if width == memory else -(-jnp.minimum(state.steps, memory) // width)
        pair = state.residual, operator(state.residual)
        direction, image = lax.fori_loop(0, blocks, against, pair)
        scale = jnp.where(state.squares > goal, divide_or_zero(1, jnp.linalg.norm(image)), 0)
        direction, image = direction * scale, image * scale
        length, slot = matmul(image, state.residual), lax.rem(state.steps, jnp.int32(memory))
        residual = state.residual - length * image
        return _State(
            state.solution + length * direction,
            residual,
            matmul(residual, residual),
            put_row(state.directions, direction, slot),
            put_row(state.images, image, slot),
            state.steps + 1,
        )

    def unfinished(state: _State) -> Array:
        return in_any_lane(state.squares > goal) & (state.steps < _MOST_STEPS)

    blank = jnp.zeros((memory, target.size), target.dtype)
    first = _State(jnp.zeros_like(unit), unit, squares, blank, blank, jnp.int32(0))
    last = lax.while_loop(unfinished, improve, first)
    return jnp.where(last.squares <= 900 * goal, size * last.solution, jnp.nan)
