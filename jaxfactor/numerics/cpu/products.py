"""Products with one thin side, in the forms that XLA runs fastest on a CPU."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.numerics.dense import matmul
from jaxfactor.runtime.plan import Path, path

_LARGE_PANEL = 10_000  # Cells.


def contract(left: Float[Array, "P L"], panel: Array, axis: int) -> Float[Array, "P M"]:
    """Sum `left` against one axis of a panel."""
    if panel.size < _LARGE_PANEL or path() is not Path.CPU:
        return matmul(left, panel) if axis == 0 else matmul(panel, left.T).T
    # The barriers keep transposes out of the product, where they would halve its speed.
    if axis == 0:
        return matmul(lax.optimization_barrier(left), panel)
    spare = -len(left) % 4 if len(left) > 2 else 0  # Four take less time than three.
    rows = jnp.pad(left, ((0, spare), (0, 0)))
    return lax.optimization_barrier(matmul(panel, rows.T)).T[: len(left)]
