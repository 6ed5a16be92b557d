"""Leading eigenvectors after a rank-one update, from the secular equation."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.numerics.dense import divide_or_zero, epsilon, matmul, sqrt_or_zero, unless
from jaxfactor.kernels.numerics.eigen import are_leading
from jaxfactor.kernels.numerics.lanczos import ritz_pairs
from jaxfactor.kernels.numerics.operators import ScaledGram
from jaxfactor.kernels.numerics.perturbation import Pairs, as_eigenpairs, nonzero_eigenvalues
from jaxfactor.kernels.runtime.solving import solved

_MOST_STEPS = 100
_KRYLOV_STEPS = 16  # And four for each vector.
_ROUND_OFF = 256  # The residual allowed, in epsilons of the largest eigenvalue.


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
    from_pole = (poles[:k, None] - poles[None, :])[None]
    upper = (jnp.sum(pull / (from_pole + half[:, :, None]), axis=2) > 1) & (index > 0)
    origin = index - upper.astype(index.dtype)
    side = jnp.where(upper, -1, 1).astype(values.dtype)
    is_origin = origin[:, :, None] == jnp.arange(size)[None, None, :]
    offsets = jnp.where(is_origin, 0, poles[origin][:, :, None] - poles[None, None, :])
    nearest, others = jnp.sum(jnp.where(is_origin, pull, 0), axis=2), jnp.where(is_origin, 0, pull)

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        distance, low, high, _, steps = state
        inverse = 1 / (offsets + (side * distance)[:, :, None])
        level = side * (1 - jnp.sum(others * inverse, axis=2))
        slope = jnp.sum(others * inverse**2, axis=2)
        beyond = distance * level > nearest
        low, high = jnp.where(beyond, low, distance), jnp.where(beyond, distance, high)
        # Keep the near pole exact and the others linear: the root of a quadratic.
        linear = level - slope * distance
        root = jnp.abs(linear) + jnp.sqrt(linear**2 + 4 * slope * nearest)
        guess = jnp.where(linear > 0, 2 * nearest / root, root / (2 * slope))
        settled = jnp.minimum(jnp.abs(guess - distance), high - low) <= 64 * eps * distance
        inside = (guess > low) & (guess < high)
        fallback = jnp.where(settled, distance, jnp.sqrt(low) * jnp.sqrt(high))
        return jnp.where(inside, guess, fallback), low, high, jnp.all(settled), steps + 1

    def unsettled(state: tuple[Array, ...]) -> Array:
        *_, settled, steps = state
        return ~settled & (steps < _MOST_STEPS)

    high = jnp.where(index == 0, 2 * half, half)
    start: tuple[Array, ...] = (
        high,
        jnp.full_like(high, eps**4),
        high,
        jnp.bool_(False),
        jnp.int32(0),
    )
    distance = lax.while_loop(unsettled, improve, start)[0]
    signed = jnp.where(direction < 0, -1, 1)[None, None, :] * jnp.sqrt(pull)
    vectors = signed / (offsets + (side * distance)[:, :, None])
    roots = scale * (poles[origin] + side * distance)
    return roots, vectors / jnp.linalg.norm(vectors, axis=2, keepdims=True)


def _within(
    rows: Array, extra: Array, weights: Array, k: int, values: Array, basis: Array, leftover: Array
) -> tuple[Pairs, Array]:
    """The new pairs from some eigenpairs of the smaller Gram matrix, and whether they are exact.

    `leftover` holds the pairs' own residuals.
    """
    length = rows.shape[1]
    if len(rows) >= length:
        roots, mixes = updated_eigenvectors(values, matmul(basis, extra), weights, k)
        mixes = mixes.reshape(-1, len(values))
        vectors = matmul(mixes, basis)
    else:
        # `basis @ rows` is orthonormal, and the rest of `extra` is one more direction.
        values = jnp.where(nonzero_eigenvalues(values), values, 0)
        lengths = sqrt_or_zero(values)[:, None]
        basis = divide_or_zero(basis, lengths)
        inside = matmul(basis, matmul(rows, extra))
        rest = extra - matmul(matmul(inside, basis), rows)
        outside = jnp.linalg.norm(rest)
        rest = divide_or_zero(rest, outside)
        roots, mixes = updated_eigenvectors(
            jnp.pad(values, (0, 1)), jnp.append(inside, outside), weights, k
        )
        mixes = mixes.reshape(-1, len(values) + 1)
        chain = [mixes[:, :-1], basis, rows]
        vectors = jnp.linalg.multi_dot(chain, precision=lax.Precision.HIGHEST)
        vectors += jnp.outer(mixes[:, -1], rest)
        leftover = lengths[:1] * jnp.vstack([divide_or_zero(leftover, lengths), matmul(rows, rest)])
    errors = jnp.linalg.norm(matmul(mixes, leftover), axis=1).reshape(roots.shape)
    nonzero = jax.vmap(nonzero_eigenvalues)(roots)[:, :, None]
    directions = jnp.where(nonzero, vectors.reshape(len(weights), k, length), 0)
    return Pairs(roots, directions), jnp.all(errors <= _ROUND_OFF * epsilon(rows) * roots[:, :1])


def _updated_pairs(k: int, rows: Array, extra: Array, weights: Array) -> Pairs:
    is_wide = len(rows) < rows.shape[1]
    small = rows if is_wide else rows.T
    square = matmul(small, small.T)
    within = partial(_within, rows, extra, weights, k)

    def by_eigh(matrix: Array) -> Pairs:
        values, basis = jnp.linalg.eigh(matrix)
        return within(values[::-1], basis[:, ::-1].T, jnp.zeros_like(basis))[0]

    steps = _KRYLOV_STEPS + 4 * k
    if len(square) < 3 * steps:
        return by_eigh(square)

    scale, start = jnp.trace(square), matmul(rows, extra) if is_wide else extra
    unit = divide_or_zero(square, scale)
    values, basis = ritz_pairs(unit, divide_or_zero(start, jnp.max(jnp.abs(start))), steps)
    leftover = matmul(basis, unit) - values[:, None] * basis
    pairs, proven = within(scale * values, basis, scale * leftover)
    # By interlacing, no root is missed if the matrix's own k leading pairs are all here.
    proven &= jnp.linalg.norm(leftover[:k]) <= _ROUND_OFF * epsilon(rows) * values[0]
    proven &= are_leading(unit, Pairs(values[:k], basis[:k]))
    return unless(proven, pairs, lambda one: by_eigh(one * square))


def updated_directions(
    rows: Float[Array, "T N"], extra: Float[Array, " N"], weights: Float[Array, " G"], k: int
) -> Float[Array, "G N K"]:
    """The k leading eigenvectors of `rows.T @ rows + w * outer(extra, extra)` for each w.

    They all lie in the Krylov space that starts from `extra`, so a short one usually serves. If it
    is not proved to, one `eigh` on the smaller side of `rows` does.
    """
    if k == 0:
        return jnp.zeros((len(weights), rows.shape[1], 0), rows.dtype)
    stacked = jnp.concatenate([rows, extra[None, :]])

    def with_derivative(weight: Array, pairs: Pairs) -> Array:
        scale = jnp.append(jnp.ones(len(rows), rows.dtype), jnp.sqrt(weight))
        return as_eigenpairs(ScaledGram(stacked, jnp.ones_like(extra), scale, 1), pairs, None).block

    pairs = solved(partial(_updated_pairs, k), rows, extra, weights)
    return jax.vmap(with_derivative)(weights, pairs).mT
