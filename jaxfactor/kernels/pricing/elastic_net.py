"""Kozak, Nagel and Santosh's penalised weights (Lettau and Pelger 2020, equation 12)."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxfactor.kernels.numerics.dense import divide_or_zero, matmul
from jaxfactor.kernels.numerics.qr import solve

_NEVER = -1.0


def solve_on(active: Bool[Array, " K"], matrix: Array, targets: Float[Array, "K J"]) -> Array:
    """Solve the rows and columns that are active, with zeros elsewhere."""
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    system = jnp.where(active[:, None] & active[None, :], matrix, identity)
    return solve(system, jnp.where(active[:, None], targets, 0))


def _next_events(mean: Array, matrix: Array, signs: Array, allowed: Array) -> tuple[Array, Array]:
    """The penalty at which each weight would next enter or leave, and its sign after that."""
    active = signs != 0
    level, slope = solve_on(active, matrix, jnp.stack([mean, signs], axis=1)).T
    slack, pull = mean - matmul(matrix, level), matmul(matrix, slope)
    entering = jnp.sign(slack)
    room = 1 - entering * pull
    enters = jnp.where(allowed & (room > 0), divide_or_zero(jnp.abs(slack), room), _NEVER)
    leaves = jnp.where(signs * slope < 0, divide_or_zero(-signs * level, -signs * slope), _NEVER)
    return jnp.where(active, leaves, enters), jnp.where(active, 0, entering)


def elastic_net(
    mean: Float[Array, " K"], matrix: Float[Array, "K K"], l1: Array, most: Array, allowed: Array
) -> tuple[Array, Array, Array]:
    """Minimise `b @ matrix @ b - 2 * mean @ b + 2 * l1 * sum(abs(b))` by least-angle steps.

    The penalty falls to `l1`, or until one more than `most` weights would be nonzero. Gives the
    weights, which are active, and the penalty reached. The weights are NaN if the path is lost.
    """
    fixed_mean, fixed_matrix, floor = lax.stop_gradient((mean, matrix, l1))

    def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        signs, _, steps = state
        penalties, after = _next_events(fixed_mean, fixed_matrix, signs, allowed)
        j = jnp.argmax(penalties)
        is_full = (after[j] != 0) & (jnp.sum(signs != 0) >= most)
        done = ~(penalties[j] > floor) | is_full
        return jnp.where(done, signs, signs.at[j].set(after[j])), done, steps + 1

    def is_unfinished(state: tuple[Array, Array, Array]) -> Array:
        _, done, steps = state
        return ~done & (steps < 20 * len(mean))

    start = (jnp.zeros_like(fixed_mean), jnp.bool_(False), jnp.int32(0))
    signs, done, _ = lax.while_loop(is_unfinished, advance, start)
    # Given the signs, both the penalty and the weights are smooth in the inputs.
    limit = jnp.max(_next_events(mean, matrix, signs, allowed)[0])
    penalty = jnp.where(limit > l1, limit, l1)
    weights = solve_on(signs != 0, matrix, (mean - penalty * signs)[:, None])[:, 0]
    return jnp.where(done, weights, jnp.nan), signs != 0, penalty
