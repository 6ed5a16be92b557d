"""Cross-product matrices of a panel's rows, plain and pairwise-complete."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.numerics.dense import divide_or_zero, matmul

_BLOCK = 512  # Columns, so that a block's scaled copy stays in the cache.
_TILE = 16  # XLA's CPU product is quickest on multiples of this many rows.


def _plain_gram(rows: Array, scale: Array) -> Array:
    scaled = rows * scale[None, :]
    return matmul(scaled, scaled.T)


def _blocked_gram(rows: Array, scale: Array) -> Array:
    """Block by block, and without the upper right quarter: XLA has no symmetric product."""
    count, length = rows.shape
    blocks = -(-length // _BLOCK)
    width, half = -(-length // blocks), min(count, _TILE * -(-count // (2 * _TILE)))

    def add_block(i: Array, totals: list[Array]) -> list[Array]:
        # The last block ends with the rows, so it may begin with columns already counted.
        first = jnp.minimum(i * width, length - width)
        is_new = first + jnp.arange(width, dtype=i.dtype) >= i * width
        own = jnp.where(is_new, lax.dynamic_slice_in_dim(scale, first, width), 0)[None, :]
        block = lax.dynamic_slice_in_dim(rows, first, width, axis=1)
        upper, lower = block[:half] * own, block[half:] * own
        pairs = (upper, upper), (lower, upper), (lower, lower)
        return [total + matmul(a, b.T) for total, (a, b) in zip(totals, pairs, strict=True)]

    shapes = (half, half), (count - half, half), (count - half, count - half)
    zeros = [jnp.zeros(shape, rows.dtype) for shape in shapes]
    top, corner, bottom = lax.fori_loop(0, blocks, add_block, zeros)
    return jnp.block([[top, corner.T], [corner, bottom]])


@jax.custom_jvp
def gram(rows: Float[Array, "T N"], scale: Float[Array, " N"]) -> Float[Array, "T T"]:
    """`Y @ Y.T`, where Y is `rows` with each column multiplied by its `scale`."""
    if rows.shape[1] < 2 * _BLOCK:
        return _plain_gram(rows, scale)
    return lax.platform_dependent(rows, scale, cpu=_blocked_gram, default=_plain_gram)


@gram.defjvp
def _gram_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    # By symmetry one product serves where automatic differentiation would take two.
    (rows, scale), (rows_dot, scale_dot) = primals, tangents
    moved = rows_dot * (scale**2)[None, :] + rows * (scale * scale_dot)[None, :]
    half = matmul(moved, rows.T)
    return gram(rows, scale), half + half.T


def overlap_counts(mask: Float[Array, "T N"], included: Array) -> Float[Array, "T T"]:
    """For each pair of rows, how many of the included columns are observed in both."""
    # float32 holds these whole numbers exactly, at twice the speed.
    narrow = lax.stop_gradient(mask).astype(jnp.float32)
    return gram(narrow, included.astype(jnp.float32)).astype(mask.dtype)


def mean_gram(
    rows: Float[Array, "T N"], scale: Float[Array, " N"], counts: Float[Array, "#T #T"]
) -> Float[Array, "T T"]:
    """Mean cross-products, each over its own count. A pair with no overlap gets zero.

    With gaps set to zero and `overlap_counts`, this is Connor and Korajczyk's (1987)
    pairwise-complete matrix, which need not be positive semidefinite.
    """
    return divide_or_zero(gram(rows, scale), counts)
