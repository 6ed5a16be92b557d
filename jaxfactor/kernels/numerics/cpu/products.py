"""Products with one thin side, in the forms that XLA runs fastest on a CPU."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.numerics.dense import matmul
from jaxfactor.kernels.runtime.plan import ExecutionPath, path
from jaxfactor.kernels.runtime.solving import move_of

_LARGE_PANEL = 10_000  # Cells.
_MOST_WRITTEN_OUT = 4  # With more rows, the compiler stores several copies of the panel.


def contract(left: Float[Array, "P L"], panel: Array, axis: int) -> Float[Array, "P M"]:
    """Sum `left` against one axis of a panel."""
    if panel.size < _LARGE_PANEL or path() is not ExecutionPath.CPU:
        return matmul(left, panel) if axis == 0 else matmul(panel, left.T).T
    # The barriers keep transposes out of the product, where they would halve its speed.
    if axis == 0:
        return matmul(lax.optimization_barrier(left), panel)
    spare = -len(left) % 4 if len(left) > 2 else 0  # Four take less time than three.
    rows = jnp.pad(left, ((0, spare), (0, 0)))
    return lax.optimization_barrier(matmul(panel, rows.T)).T[: len(left)]


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def thin_product(left: Float[Array, "P L"], panel: Array, axis: int) -> Float[Array, "P M"]:
    """A panel times a few vectors. Its gradient in the panel fuses with others into one pass."""
    return contract(left, panel, axis)


@partial(thin_product.defjvp, symbolic_zeros=True)
def _thin_product_jvp(axis: int, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    left, panel = primals

    def by_each(moved_left: Array, moved: Array) -> Array:
        if not 0 < len(left) <= _MOST_WRITTEN_OUT:
            return contract(moved_left, moved, axis)
        sums = [jnp.sum(jnp.expand_dims(row, 1 - axis) * moved, axis) for row in left]
        return contract(moved_left, panel, axis) + jnp.stack(sums)

    return thin_product(left, panel, axis), move_of(by_each, primals, tangents)
