"""Cross-product matrices of a panel's rows, plain and pairwise-complete."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.numerics.dense import divide_or_zero, matmul

# XLA's CPU product gives a small output to one core, so long rows are cut into a batch of
# cache-sized blocks. Going chunk by chunk bounds the copy that the blocks need.
_BLOCK = 128
_CHUNK = 64 * _BLOCK
_MOST_BLOCKED_ROWS = 128


def _blocked_gram(rows: Array, scale: Array) -> Array:
    count, length = rows.shape
    whole = length - length % _BLOCK
    scaled = rows * scale[None, :]
    blocks = scaled[:, :whole].reshape(count, -1, _BLOCK).transpose(1, 0, 2)
    total = matmul(blocks, blocks.transpose(0, 2, 1)).sum(axis=0)
    if whole == length:
        return total
    rest = rows[:, whole:] * scale[None, whole:]
    return total + matmul(rest, rest.T)


def _plain_gram(rows: Array, scale: Array) -> Array:
    scaled = rows * scale[None, :]
    return matmul(scaled, scaled.T)


def _cpu_gram(rows: Array, scale: Array) -> Array:
    length = rows.shape[1]
    chunks = length // _CHUNK
    if chunks < 2:
        return _blocked_gram(rows, scale)

    def add_chunk(i: Array, total: Array) -> Array:
        cut = partial(lax.dynamic_slice_in_dim, start_index=i * _CHUNK, slice_size=_CHUNK, axis=-1)
        return total + _blocked_gram(cut(rows), cut(scale))

    rest = _plain_gram(rows[:, chunks * _CHUNK :], scale[chunks * _CHUNK :])
    return lax.fori_loop(0, chunks, add_chunk, rest)


@jax.custom_jvp
def gram(rows: Float[Array, "T N"], scale: Float[Array, " N"]) -> Float[Array, "T T"]:
    """`Y @ Y.T`, where Y is `rows` with each column multiplied by its `scale`."""
    count, length = rows.shape
    if count > _MOST_BLOCKED_ROWS or length < 8 * _BLOCK:
        return _plain_gram(rows, scale)
    return lax.platform_dependent(rows, scale, cpu=_cpu_gram, default=_plain_gram)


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
