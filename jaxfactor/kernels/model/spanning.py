"""How nearly two sets of factors span the same space."""

from typing import Any, Generic

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfactor.kernels.model.fields import Kind, Scalar, Vector, array_field
from jaxfactor.kernels.model.result import result
from jaxfactor.kernels.numerics.dense import divide_or_zero, epsilon, matmul


@result
class Spanning(Generic[Kind]):
    """The fields of `jaxfactor.Spanning`, which documents them."""

    each: Vector[Kind] = array_field("J")
    mean: Scalar[Kind] = array_field("")
    least: Scalar[Kind] = array_field("")


def _on_shared_periods(first: Array, second: Array, demean: bool) -> tuple[Array, Array, Array]:
    """Both sets over the periods that are complete in both, with columns of unit length."""
    both = jnp.concatenate([first, second], axis=1)
    shared = ~jnp.any(jnp.isnan(both), axis=1, keepdims=True)
    count = jnp.sum(shared).astype(both.dtype)
    raw = both = jnp.where(shared, both, 0)
    if demean:
        both = jnp.where(shared, both - jnp.sum(both, axis=0, keepdims=True) / count, 0)
    squares = jnp.sum(both**2, axis=0, keepdims=True)
    varies = squares > (32 * epsilon(both)) ** 2 * jnp.sum(raw**2, axis=0, keepdims=True)
    both = jnp.where(varies, both, 0) / jnp.sqrt(jnp.where(varies, squares, 1))
    return both[:, : first.shape[1]], both[:, first.shape[1] :], count


def _basis(columns: Array) -> Array:
    """Orthonormal columns with the same span. A redundant column becomes zero."""
    basis = jnp.zeros_like(columns)
    for j in range(columns.shape[1]):
        rest = columns[:, j]
        for _ in range(2):  # The second pass removes what round-off left of the first.
            rest = rest - matmul(basis, matmul(rest, basis))
        square = jnp.sum(rest**2)
        new = square > (256 * epsilon(columns)) ** 2
        basis = basis.at[:, j].set(jnp.where(new, rest, 0) / jnp.sqrt(jnp.where(new, square, 1)))
    return basis


def spanning_r2(targets: Float[Any, "T J"], factors: Float[Any, "T L"], adjusted: bool) -> Spanning:
    """Regress each target on a constant and all of `factors` (Jones 2001, section 2.4)."""
    targets, factors, count = _on_shared_periods(targets, factors, demean=True)
    each = jnp.sum(matmul(_basis(factors).T, targets) ** 2, axis=0)
    freedom = count - 1 - factors.shape[1]
    if adjusted:
        each = 1 - (1 - each) * divide_or_zero(count - 1, freedom)
    each = jnp.where(jnp.any(targets != 0, axis=0) & (freedom > 0), each, jnp.nan)
    return Spanning(each, jnp.mean(each), jnp.min(each))


def generalized_correlations(
    first: Float[Any, "T J"], second: Float[Any, "T L"], demean: bool
) -> Float[Any, " rank"]:
    """The canonical correlations of two sets of factors, largest first."""
    first, second, count = _on_shared_periods(first, second, demean)
    cosines = jnp.linalg.svd(matmul(_basis(first).T, _basis(second)), compute_uv=False)
    enough = count > max(first.shape[1], second.shape[1]) + demean
    return jnp.where(enough, jnp.minimum(cosines, 1), jnp.nan)
