"""Leading eigenvectors after a rank-one update, from the secular equation."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.numerics.dense import epsilon

_MOST_STEPS = 100


def updated_eigenvectors(
    values: Float[Array, " N"], direction: Float[Array, " N"], weights: Float[Array, " G"], k: int
) -> tuple[Float[Array, "G K"], Float[Array, "G K N"]]:
    """The k leading eigenpairs of `diag(values) + w * outer(direction, direction)` for each w.

    `values` descend and the weights are at least zero. There is no derivative rule.
    """
    eps, size = epsilon(values), len(values)
    scale = jnp.maximum(values[0], jnp.finfo(values.dtype).tiny ** 0.25)
    # Changes within round-off part tied poles, and give each some weight.
    ramp = 4 * eps * jnp.arange(size, dtype=values.dtype)
    poles = lax.cummin(values / scale + ramp) - ramp
    pull = jnp.maximum(weights[:, None] * (direction**2 / scale)[None, :], eps**2)[:, None, :]
    above = jnp.concatenate([1.001 * pull.sum(axis=2), 0 * pull[:, 0, 1:k]], axis=1)
    half = (above + jnp.concatenate([jnp.zeros(1, values.dtype), -jnp.diff(poles[:k])])[None]) / 2

    # Each root is found as its distance from the nearer pole, which keeps its vector accurate.
    index = jnp.arange(k)[None, :]
    from_own = (poles[:k, None] - poles[None, :])[None]
    upper = (jnp.sum(pull / (from_own + half[:, :, None]), axis=2) > 1) & (index > 0)
    origin = index - upper.astype(index.dtype)
    side = jnp.where(upper, -1, 1).astype(values.dtype)
    is_origin = origin[:, :, None] == jnp.arange(size)[None, None, :]
    offsets = jnp.where(is_origin, 0, poles[origin][:, :, None] - poles[None, None, :])
    own, others = jnp.sum(jnp.where(is_origin, pull, 0), axis=2), jnp.where(is_origin, 0, pull)

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        distance, low, high, _, steps = state
        inverse = 1 / (offsets + (side * distance)[:, :, None])
        level = side * (1 - jnp.sum(others * inverse, axis=2))
        slope = jnp.sum(others * inverse**2, axis=2)
        beyond = distance * level > own
        low, high = jnp.where(beyond, low, distance), jnp.where(beyond, distance, high)
        # Keep the near pole exact and the others linear: the root of a quadratic.
        linear = level - slope * distance
        root = jnp.abs(linear) + jnp.sqrt(linear**2 + 4 * slope * own)
        guess = jnp.where(linear > 0, 2 * own / root, root / (2 * slope))
        settled = jnp.minimum(jnp.abs(guess - distance), high - low) <= 64 * eps * distance
        inside = (guess > low) & (guess < high)
        fallback = jnp.where(settled, distance, jnp.sqrt(low) * jnp.sqrt(high))
        return jnp.where(inside, guess, fallback), low, high, jnp.all(settled), steps + 1

    high = jnp.where(index == 0, 2 * half, half)
    start: tuple[Array, ...] = (
        high,
        jnp.full_like(high, eps**4),
        high,
        jnp.bool_(False),
        jnp.int32(0),
    )
    distance = lax.while_loop(lambda s: ~s[3] & (s[4] < _MOST_STEPS), improve, start)[0]
    signed = jnp.where(direction < 0, -1, 1)[None, None, :] * jnp.sqrt(pull)
    vectors = signed / (offsets + (side * distance)[:, :, None])
    roots = scale * (poles[origin] + side * distance)
    return roots, vectors / jnp.linalg.norm(vectors, axis=2, keepdims=True)
