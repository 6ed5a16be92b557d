"""Products with one thin side, in the forms that XLA runs fastest on a CPU."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.numerics.dense import matmul, sum_rows
from jaxfactor.runtime.plan import tunes_for_cpu

_MOST_WRITTEN_OUT = 4
_LONG_ROW = 1000
_LARGE_PANEL = 10_000  # Cells.


def row_products(left: Float[Array, "J N"], right: Float[Array, "K N"]) -> Float[Array, "J K"]:
    """`left @ right.T`. For a few long rows, the product is far quicker one row at a time."""
    if tunes_for_cpu() and 0 < len(left) <= _MOST_WRITTEN_OUT and left.shape[1] >= _LONG_ROW:
        return jnp.stack([matmul(right, row) for row in left])
    return matmul(left, right.T)


def times_small(rows: Float[Array, "... K"], matrix: Float[Array, "K J"]) -> Float[Array, "... J"]:
    """`rows @ matrix`, written out where a small matrix lets it fuse with its neighbours."""
    if 0 < len(matrix) <= _MOST_WRITTEN_OUT:
        weights = jnp.expand_dims(matrix, range(1, rows.ndim))
        return sum_rows(jnp.moveaxis(rows, -1, 0)[..., None] * weights)
    return matmul(rows, matrix)


def contract(left: Float[Array, "P L"], panel: Array, axis: int) -> Float[Array, "P M"]:
    """Sum `left` against one axis of a panel."""
    if panel.size < _LARGE_PANEL or not tunes_for_cpu():
        return matmul(left, panel) if axis == 0 else matmul(panel, left.T).T
    # The barriers keep transposes out of the product, where they would halve its speed.
    if axis == 0:
        return matmul(lax.optimization_barrier(left), panel)
    spare = -len(left) % 4 if len(left) > 2 else 0  # Four take less time than three.
    rows = jnp.pad(left, ((0, spare), (0, 0)))
    return lax.optimization_barrier(matmul(panel, rows.T)).T[: len(left)]
