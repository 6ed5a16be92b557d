"""Cross-product matrices of a panel's rows, plain and pairwise-complete."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.numerics.cpu.gram import scaled_gram
from jaxfactor.numerics.dense import divide_or_zero, matmul


@jax.custom_jvp
def gram(rows: Float[Array, "T N"], scale: Float[Array, " N"]) -> Float[Array, "T T"]:
    """`Y @ Y.T`, where Y is `rows` with each column multiplied by its `scale`."""
    return scaled_gram(rows, scale)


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
