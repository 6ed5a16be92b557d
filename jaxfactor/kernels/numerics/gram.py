"""Cross-product matrices of a panel's rows, plain and pairwise-complete."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.numerics.cpu.gram import scaled_gram
from jaxfactor.kernels.numerics.dense import matmul


@jax.custom_jvp
def gram(rows: Float[Array, "T N"], scale: Float[Array, " N"] | None) -> Float[Array, "T T"]:
    """`Y @ Y.T`, where Y is `rows` with each column multiplied by any `scale`."""
    return matmul(rows, rows.T) if scale is None else scaled_gram(rows, scale)


@gram.defjvp
def _gram_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    # By symmetry one product serves where automatic differentiation would take two.
    (rows, scale), (moved, scale_dot) = primals, tangents
    if scale is not None:
        moved = moved * (scale**2)[None, :] + rows * (scale * scale_dot)[None, :]
    half = matmul(moved, rows.T)
    return gram(rows, scale), half + half.T


def overlap_counts(mask: Float[Array, "T N"], included: Array) -> Float[Array, "T T"]:
    """For each pair of rows, how many of the included columns are observed in both."""
    # float32 holds these whole numbers exactly, at twice the speed.
    narrow = lax.stop_gradient(mask).astype(jnp.float32)
    return gram(narrow, included.astype(jnp.float32)).astype(mask.dtype)
