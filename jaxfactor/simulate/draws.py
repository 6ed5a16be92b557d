"""Fast shocks. They are drawn in float32, and more rows leave the first rows as they were."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


def threefry(words: Array, counter: Array) -> tuple[Array, Array]:
    """JAX's own generator, written out. JAX runs it on a CPU as a loop, at half the speed."""
    keys = (words[0], words[1], words[0] ^ words[1] ^ jnp.uint32(0x1BD11BDA))
    first, second = jnp.broadcast_to(keys[0], counter.shape), counter + keys[1]
    for block in range(5):
        for shift in _ROTATIONS[block % 2]:
            first = first + second
            second = ((second << shift) | (second >> (32 - shift))) ^ first
        first, second = first + keys[(block + 1) % 3], second + keys[(block + 2) % 3] + block + 1
    return first, second


def _uniforms(key: Array, shape: tuple[int, ...]) -> list[Array]:
    """Two arrays strictly between 0 and 1."""
    if math.prod(shape) >= 2**32:
        raise ValueError(f"One draw holds fewer than 2**32 numbers, and {shape} is too large.")
    counter = lax.iota(jnp.uint32, math.prod(shape)).reshape(shape)
    words = threefry(jax.random.bits(key, (2,), jnp.uint32), counter)
    return [((word >> 9).astype(jnp.float32) + 0.5) * 2.0**-23 for word in words]


def uniform(key: Array, shape: tuple[int, ...]) -> Array:
    """Uniform between 0 and 1."""
    return _uniforms(key, shape)[0]


def integers(key: Array, shape: tuple[int, ...], count: ArrayLike) -> Array:
    """Whole numbers from 0 to `count - 1`."""
    scaled = uniform(key, shape) * jnp.asarray(count).astype(jnp.float32)
    return jnp.minimum(scaled.astype(jnp.int32), jnp.asarray(count).astype(jnp.int32) - 1)


def normal(key: Array, shape: tuple[int, ...], dtype: type = float) -> Array:
    """Standard normal."""
    return (math.sqrt(2) * lax.erf_inv(2 * uniform(key, shape) - 1)).astype(dtype)


def student(key: Array, shape: tuple[int, ...], freedom: ArrayLike) -> Array:
    """Student t scaled to unit variance, by Bailey's (1994) polar formula."""
    radius, angle = _uniforms(key, shape)
    freedom = jnp.asarray(freedom).astype(jnp.float32)
    squared = (freedom - 2) * jnp.expm1(-2 / freedom * jnp.log(radius))
    # The series of sin(x) for |x| < pi / 2, since XLA's sine does not use vector instructions.
    x = math.pi * (angle - 0.5)
    series = jnp.ones_like(x)
    for n in range(12, 0, -2):
        series = 1 - x**2 * series * (1 / (n * (n + 1)))
    return jnp.sqrt(squared) * x * series


def recursion(terms: Float[Array, "L M"], rho: ArrayLike) -> Float[Array, "L M"]:
    """`y[i] = rho * y[i - 1] + terms[i]` from zero, by a parallel scan."""
    if isinstance(rho, int | float) and rho == 0:
        return terms

    def combine(left: tuple[Array, Array], right: tuple[Array, Array]) -> tuple[Array, Array]:
        return left[0] * right[0], left[1] * right[0] + right[1]

    decay = jnp.full((len(terms), 1), jnp.asarray(rho).astype(terms.dtype))
    return lax.associative_scan(combine, (decay, terms))[1]


def correlate(shocks: Float[Array, "L M"], rho: ArrayLike) -> Float[Array, "L M"]:
    """Rows of unit variance, with a correlation of `rho ** lag`."""
    if isinstance(rho, int | float) and rho == 0:
        return shocks
    root = jnp.sqrt(1 - jnp.asarray(rho).astype(shocks.dtype) ** 2)
    return recursion(shocks * jnp.where(jnp.arange(len(shocks)) == 0, 1, root)[:, None], rho)
