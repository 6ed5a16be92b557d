"""The Gram matrix of long rows."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.numerics.cpu.choice import on_cpu_only
from jaxfactor.kernels.numerics.dense import matmul

_BLOCK = 320  # Columns, so that a block's scaled copy stays in the cache.
_TILE = 16  # XLA's CPU product is quickest on multiples of this many rows.
_LINE = 8  # The numbers in a line of the cache.
_LEAST_STRIP, _MOST_STRIPS = 64, 4


def plain_gram(rows: Array, scale: Array) -> Array:
    """One product."""
    scaled = rows * scale[None, :]
    return matmul(scaled, scaled.T)


def blocked_gram(rows: Array, scale: Array) -> Array:
    """Block by block, and only on and below the diagonal: XLA has no symmetric product."""
    count, length = rows.shape
    blocks = length // _BLOCK
    strips = min(max(count // _LEAST_STRIP, 1 + (blocks > 2)), _MOST_STRIPS)
    height = _TILE * -(-count // (strips * _TILE))
    width = -(-length // (blocks * _LINE)) | 1  # Rows a power of two apart evict each other.
    width *= _LINE

    def add_block(i: Array, totals: list[list[Array]]) -> list[list[Array]]:
        # The last block ends with the rows, so it may begin with columns already counted.
        first = jnp.minimum(i * width, length - width)
        is_new = first + jnp.arange(width, dtype=i.dtype) >= i * width
        weights = jnp.where(is_new, lax.dynamic_slice_in_dim(scale, first, width), 0)
        block = lax.dynamic_slice_in_dim(rows, first, width, axis=1)
        parts = [block[j : j + height] * weights[None, :] for j in range(0, count, height)]
        tiles = [[matmul(a, b.T) for b in parts[: j + 1]] for j, a in enumerate(parts)]
        return jax.tree.map(jnp.add, totals, tiles)

    sizes = [min(height, count - i) for i in range(0, count, height)]
    zeros = [[jnp.zeros((a, b), rows.dtype) for b in sizes[: i + 1]] for i, a in enumerate(sizes)]
    tiles = lax.fori_loop(0, blocks, add_block, zeros)
    return jnp.block(
        [[*row, *(below[i].T for below in tiles[i + 1 :])] for i, row in enumerate(tiles)]
    )


def scaled_gram(rows: Float[Array, "T N"], scale: Float[Array, " N"]) -> Float[Array, "T T"]:
    """`Y @ Y.T`, where Y is `rows` with each column multiplied by its `scale`."""
    if len(scale) < 2 * _BLOCK:
        return plain_gram(rows, scale)
    return on_cpu_only(blocked_gram, plain_gram, rows, scale)
