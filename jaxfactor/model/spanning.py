"""How nearly two sets of factors span the same space."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfactor.numerics.dense import divide_or_zero, epsilon, matmul


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Spanning:
    """R² of regressions of some target factors on another set.

    Attributes:
        each: The R² of each target.
        mean: Their average.
        least: The smallest: the target that is hardest to span.
    """

    each: Float[Any, " J"]
    mean: Float[Any, ""]
    least: Float[Any, ""]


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


def spanning_r2(
    targets: Float[Any, "T J"], factors: Float[Any, "T L"], *, adjusted: bool = False
) -> Spanning:
    """Regress each target on a constant and all of `factors` (Jones 2001, section 2.4).

    Periods with NaN in either set are left out. A constant target has an R² of NaN, and so has
    every target if the periods are too few to leave a residual.

    Args:
        targets: The factors to be explained, periods by factors.
        factors: The factors that explain them.
        adjusted: Correct for degrees of freedom, as Chen, Connor and Korajczyk (2017) do.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> factors = np.random.default_rng(0).normal(size=(60, 3))
        >>> round(float(jf.spanning_r2(factors[:, :2] + 1, factors).least), 6)
        1.0
    """
    targets, factors, count = _on_shared_periods(targets, factors, demean=True)
    each = jnp.sum(matmul(_basis(factors).T, targets) ** 2, axis=0)
    freedom = count - 1 - factors.shape[1]
    if adjusted:
        each = 1 - (1 - each) * divide_or_zero(count - 1, freedom)
    each = jnp.where(jnp.any(targets != 0, axis=0) & (freedom > 0), each, jnp.nan)
    return Spanning(each, jnp.mean(each), jnp.min(each))


def generalized_correlations(
    first: Float[Any, "T J"], second: Float[Any, "T L"], *, demean: bool = True
) -> Float[Any, " rank"]:
    """The canonical correlations of two sets of factors, largest first.

    As many are near one as the sets have directions in common (Lettau and Pelger 2020).
    Rows with NaN in either set are left out, and too few rows give NaN.

    Args:
        first: Periods by factors, or assets by factors to compare loadings.
        second: The other set, with any number of columns.
        demean: Remove each column's mean. Pass False for loadings.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> factors = np.random.default_rng(0).normal(size=(60, 3))
        >>> jf.generalized_correlations(factors, factors[:, ::-1]).round(6)
        array([1., 1., 1.])
    """
    first, second, count = _on_shared_periods(first, second, demean)
    cosines = jnp.linalg.svd(matmul(_basis(first).T, _basis(second)), compute_uv=False)
    enough = count > max(first.shape[1], second.shape[1]) + demean
    return jnp.where(enough, jnp.minimum(cosines, 1), jnp.nan)
