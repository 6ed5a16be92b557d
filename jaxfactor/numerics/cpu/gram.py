"""The Gram matrix of long rows."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.numerics.cpu.choice import on_cpu_only
from jaxfactor.numerics.dense import matmul

_BLOCK = 512  # Columns, so that a block's scaled copy stays in the cache.
_TILE = 16  # XLA's CPU product is quickest on multiples of this many rows.


def plain_gram(rows: Array, scale: Array) -> Array:
    """One product."""
    scaled = rows * scale[None, :]
    return matmul(scaled, scaled.T)


def blocked_gram(rows: Array, scale: Array) -> Array:
    """Block by block, and without the upper right quarter: XLA has no symmetric product."""
    count, length = rows.shape
    blocks = -(-length // _BLOCK)
    width, half = -(-length // blocks), min(count, _TILE * -(-count // (2 * _TILE)))

    def add_block(i: Array, totals: list[Array]) -> list[Array]:
        # The last block ends with the rows, so it may begin with columns already counted.
        first = jnp.minimum(i * width, length - width)
        is_new = first + jnp.arange(width, dtype=i.dtype) >= i * width
        weights = jnp.where(is_new, lax.dynamic_slice_in_dim(scale, first, width), 0)[None, :]
        block = lax.dynamic_slice_in_dim(rows, first, width, axis=1)
        upper, lower = block[:half] * weights, block[half:] * weights
        pairs = (upper, upper), (lower, upper), (lower, lower)
        return [total + matmul(a, b.T) for total, (a, b) in zip(totals, pairs, strict=True)]

    shapes = (half, half), (count - half, half), (count - half, count - half)
    zeros = [jnp.zeros(shape, rows.dtype) for shape in shapes]
    top, corner, bottom = lax.fori_loop(0, blocks, add_block, zeros)
    return jnp.block([[top, corner.T], [corner, bottom]])


def scaled_gram(rows: Float[Array, "T N"], scale: Float[Array, " N"]) -> Float[Array, "T T"]:
    """`Y @ Y.T`, where Y is `rows` with each column multiplied by its `scale`."""
    if rows.shape[1] < 2 * _BLOCK:
        return plain_gram(rows, scale)
    return on_cpu_only(blocked_gram, plain_gram, rows, scale)
