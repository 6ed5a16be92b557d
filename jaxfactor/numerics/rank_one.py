"""Leading eigenvectors after a rank-one update, from the secular equation."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.numerics.dense import divide_or_zero, epsilon, matmul, sqrt_or_zero
from jaxfactor.numerics.eigen import leading_row_eigenpairs, nonzero_eigenvalues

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


@partial(jax.custom_jvp, nondiff_argnums=(3,))
def updated_directions(
    rows: Float[Array, "T N"], extra: Float[Array, " N"], weights: Float[Array, " G"], k: int
) -> Float[Array, "G N K"]:
    """The k leading eigenvectors of `rows.T @ rows + w * outer(extra, extra)` for each w.

    One decomposition on the smaller side of `rows` serves them all.
    """
    count, length = rows.shape
    if k == 0:
        return jnp.zeros((len(weights), length, 0), rows.dtype)
    small = rows if count < length else rows.T
    values, basis = jnp.linalg.eigh(matmul(small, small.T))
    values, basis = values[::-1], basis[:, ::-1].T
    if count >= length:
        roots, mixes = updated_eigenvectors(values, matmul(basis, extra), weights, k)
        vectors = matmul(mixes.reshape(-1, length), basis)
    else:
        # `basis @ rows` is orthonormal, and the rest of `extra` is one more direction.
        values = jnp.where(nonzero_eigenvalues(values), values, 0)
        basis = divide_or_zero(basis, sqrt_or_zero(values)[:, None])
        inside = matmul(basis, matmul(rows, extra))
        rest = extra - matmul(matmul(inside, basis), rows)
        outside = jnp.linalg.norm(rest)
        roots, mixes = updated_eigenvectors(
            jnp.pad(values, (0, 1)), jnp.append(inside, outside), weights, k
        )
        mixes = mixes.reshape(-1, count + 1)
        vectors = matmul(matmul(mixes[:, :-1], basis), rows)
        vectors += jnp.outer(mixes[:, -1], divide_or_zero(rest, outside))
    nonzero = jax.vmap(nonzero_eigenvalues)(roots)[:, :, None]
    return jnp.where(nonzero, vectors.reshape(len(weights), k, length), 0).mT


@updated_directions.defjvp
def _updated_directions_jvp(k: int, primals: Any, tangents: Any) -> tuple[Array, Array]:
    def one_by_one(rows: Array, extra: Array, weights: Array) -> Array:
        def leading(weight: Array) -> Array:
            stacked = jnp.concatenate([rows, jnp.sqrt(weight) * extra[None, :]])
            return leading_row_eigenpairs(stacked.T, jnp.ones(len(stacked), rows.dtype), k).vectors

        return lax.map(leading, weights)

    return jax.jvp(one_by_one, primals, tangents)
