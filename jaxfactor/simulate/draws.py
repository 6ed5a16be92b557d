"""Fast shocks. They are drawn in float32, and more rows leave the first rows as they were.

Each draw is under `jit`, so that an experiment that is traced again finds it traced already.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Float, Shaped
from numpy.polynomial.chebyshev import Chebyshev, cheb2poly
from scipy.special import erfinv

from jaxfactor.kernels.numerics.cpu.fusion import unfused

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_LARGE_DRAW = 4096


def _staged(step: Callable[..., Any], shape: tuple[int, ...]) -> Callable[..., Any]:
    return unfused(step) if math.prod(shape) >= _LARGE_DRAW else step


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


def _uniforms(key: Array, shape: tuple[int, ...], count: int, block: int | None) -> list[Array]:
    """One or two arrays strictly between 0 and 1."""
    if math.prod(shape) >= 2**32:
        raise ValueError(f"One draw holds fewer than 2**32 numbers, and {shape} is too large.")

    def from_words(words: Array) -> list[Array]:
        counter = lax.iota(jnp.uint32, math.prod(shape)).reshape(shape)
        bits = threefry(words, counter if block is None else in_blocks(counter, block))[:count]
        return [((word >> 9).astype(jnp.float32) + 0.5) * 2.0**-23 for word in bits]

    return _staged(from_words, shape)(jax.random.bits(key, (2,), jnp.uint32))


def in_blocks(panel: Shaped[Array, "N T"], size: int) -> Shaped[Array, "B T M"]:
    """Cut a panel whose number of assets is a multiple of `size`."""
    return panel.reshape(-1, size, panel.shape[1]).mT


@partial(jax.jit, static_argnums=1)
def uniform(key: Array, shape: tuple[int, ...]) -> Array:
    """Uniform between 0 and 1."""
    return _uniforms(key, shape, 1, None)[0]


def as_in_float64(key: Array, shape: tuple[int]) -> Array:
    """What `jax.random.uniform` draws in float64, rounded if that is switched off."""
    if jax.config.jax_enable_x64:
        return jax.random.uniform(key, shape)
    high_bits, _ = threefry(jax.random.key_data(key), lax.iota(jnp.uint32, *shape))
    return high_bits.astype(jnp.float32) * 2.0**-32


def integers(key: Array, shape: tuple[int, ...], count: ArrayLike) -> Array:
    """Whole numbers from 0 to `count - 1`."""
    scaled = uniform(key, shape) * jnp.asarray(count).astype(jnp.float32)
    return jnp.minimum(scaled.astype(jnp.int32), jnp.asarray(count).astype(jnp.int32) - 1)


@cache
def _quantile_series() -> Chebyshev:
    """The normal quantile of u over 2u - 1, in the root of 2 - log(4u(1 - u))."""

    def ratio(root: np.ndarray) -> np.ndarray:
        centred = np.sqrt(-np.expm1(2 - root**2))
        return math.sqrt(2) * erfinv(centred) / centred

    return Chebyshev.interpolate(ratio, 12, np.sqrt([2, 2 + 22 * math.log(2)]))


def normal_quantile(share: Array) -> Array:
    """For float32 from 2**-24 to 1 - 2**-24, to 2e-6. It takes half the time of `erf_inv`."""
    logs = _staged(lambda share: jnp.log(4 * share * (1 - share)), share.shape)(share)
    return _staged(_quantile_from_logs, share.shape)(share, logs)


def _quantile_from_logs(share: Array, logs: Array) -> Array:
    series = _quantile_series()
    offset, scale = map(float, series.mapparms())
    power = offset + scale * jnp.sqrt(2 - logs)
    terms = cheb2poly(series.coef).tolist()
    while len(terms) > 1:  # Estrin's scheme, whose steps do not wait for each other.
        pairs = zip(terms[::2], terms[1::2], strict=False)
        terms = [low + power * high for low, high in pairs] + terms[len(terms) // 2 * 2 :]
        power = power * power
    return terms[0] * (2 * share - 1)


@partial(jax.jit, static_argnums=(1, 2, 3))
def normal(
    key: Array, shape: tuple[int, ...], dtype: DTypeLike = float, block: int | None = None
) -> Array:
    """Standard normal. With a `block`, the same numbers are made `in_blocks` from the start."""
    return normal_quantile(_uniforms(key, shape, 1, block)[0]).astype(dtype)


@partial(jax.jit, static_argnums=(1, 3))
def student(
    key: Array, shape: tuple[int, ...], freedom: ArrayLike, block: int | None = None
) -> Array:
    """Student t scaled to unit variance, with a `block` as for `normal`."""
    freedom = jnp.asarray(freedom).astype(jnp.float32)
    return _staged(_polar, shape)(*_uniforms(key, shape, 2, block), freedom)


def _polar(radius: Array, angle: Array, freedom: Array) -> Array:
    """Bailey's (1994) formula."""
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
