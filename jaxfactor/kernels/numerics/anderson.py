"""Anderson's extrapolation from the last few steps of a fixed-point iteration."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfactor.kernels.numerics.cpu.inverses import solve_by_entries
from jaxfactor.kernels.numerics.dense import diagonal, epsilon, matmul, put_row, sum_rows

_MEMORY = 6


class History(NamedTuple):
    """Ring buffers of recent changes in the map's image and residual."""

    image_steps: Float[Array, "M S"]
    residual_steps: Float[Array, "M S"]
    normal: Float[Array, "M M"]
    length: Array
    slot: Array  # Where the next step goes. It is the same in every lane of a `vmap`.


def no_history(state: Float[Array, " S"]) -> History:
    """An empty history for states like this one."""
    steps = jnp.zeros((_MEMORY, state.size), state.dtype)
    normal = jnp.zeros((_MEMORY, _MEMORY), state.dtype)
    return History(steps, steps, normal, jnp.int32(0), jnp.int32(0))


def extrapolate(
    history: History, image_step: Array, residual_step: Array, residual: Array, remember: Array
) -> tuple[History, Array]:
    """Record a step, or forget all if not `remember`, and give the correction to the image.

    It is the mix of recorded steps that, were the map linear, would leave the least residual.
    """
    slot = history.slot
    length = jnp.where(remember, history.length + 1, 0)
    image_steps = put_row(history.image_steps, image_step, slot)
    residual_steps = put_row(history.residual_steps, residual_step, slot)

    overlaps = matmul(residual_steps, residual_step)
    index = jnp.arange(_MEMORY, dtype=slot.dtype)
    normal = jnp.where((index == slot)[:, None], overlaps[None, :], history.normal)
    normal = jnp.where((index == slot)[None, :], overlaps[:, None], normal)

    squares = diagonal(normal)
    used = ((slot - index) % _MEMORY < length) & (squares > 0)
    damping = jnp.where(used, 100 * epsilon(normal) * squares, 1)
    system = jnp.where(used[:, None] & used[None, :], normal, 0) + jnp.diag(damping)
    target = jnp.where(used, matmul(residual_steps, residual), 0)
    mix = solve_by_entries(jnp.concatenate([system[i, i:] for i in range(_MEMORY)]), target)
    correction = -sum_rows(mix[:, None] * image_steps)
    return History(image_steps, residual_steps, normal, length, (slot + 1) % _MEMORY), correction
