"""Many least-squares problems with one design, each on its own observed cells."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxfactor.kernels.numerics.cpu.inverses import (
    invert_each,
    is_solved_by_entries,
    solve_by_entries,
)
from jaxfactor.kernels.numerics.cpu.products import contract
from jaxfactor.kernels.numerics.dense import apply_each, sum_rows


class Regression(NamedTuple):
    """Coefficients, the design's products with each series, and the normal equations' first row."""

    coefficients: Float[Array, "P N"]
    cross_products: Float[Array, "P N"]
    first_row: Float[Array, "P #N"]

    @property
    def explained(self) -> Float[Array, " N"]:
        """The explained sums of squares."""
        return sum_rows(self.coefficients * self.cross_products)

    def explained_about(self, means: Float[Array, " N"]) -> Float[Array, " N"]:
        """The same about each series' mean, for a design that starts with a constant."""
        # Taking the mean's square from `explained` would leave round-off if a series barely varies.
        centred = self.cross_products[1:] - means[None, :] * self.first_row[1:]
        return sum_rows(self.coefficients[1:] * centred)


def _packed(matrices: Float[Array, "P P L"]) -> Float[Array, "U L"]:
    """The upper triangles, row by row. Slices fuse with their neighbours, as a gather would not."""
    if is_solved_by_entries(len(matrices), matrices.shape[2]):
        return jnp.concatenate([matrices[i, i:] for i in range(len(matrices))])
    return matrices[np.triu_indices(len(matrices))]


def triangle_positions(size: int) -> np.ndarray:
    """For each entry of a symmetric matrix, its position in the upper triangle read row by row."""
    upper, positions = np.triu_indices(size), np.zeros((size, size), np.int32)
    positions[upper] = positions.T[upper] = np.arange(len(upper[0]))
    return positions


def masked_sums(
    matrices: Float[Array, "P P L"], mask: Array | None, axis: int
) -> Float[Array, "P P #M"]:
    """Sum symmetric matrices over the observed cells along one axis of a mask."""
    if mask is None:
        return jnp.sum(matrices, axis=2, keepdims=True)
    return contract(_packed(matrices), mask, axis)[triangle_positions(len(matrices))]


def normal_equations(
    values: Float[Array, "T N"],
    mask: Float[Array, "T N"] | None,
    design: Float[Array, "P L"],
    weights: Float[Array, " L"] | None = None,
    *,
    axis: int = 0,
    ridge: Array | None = None,
) -> tuple[Float[Array, "P P #M"], Float[Array, "P M"]]:
    """Weighted least squares of each column (`axis=0`) or row (`axis=1`) of `values` on `design`.

    `values` is zero wherever `mask` is. With a `ridge`, those zeros count as data of that weight.
    """
    weighted = design if weights is None else design * weights[None, :]
    products = weighted[:, None, :] * design[None, :, :]
    normal = masked_sums(products, mask, axis)
    if ridge is not None:
        normal = (1 - ridge) * normal + ridge * masked_sums(products, None, axis)
    return normal, contract(weighted, values, axis)


def solve_normal(normal: Float[Array, "P P #N"], cross_products: Float[Array, "P N"]) -> Regression:
    """Solve each series' equations. A redundant regressor gets a coefficient of zero."""
    coefficients = apply_each(invert_each(normal)[0], cross_products)
    first_row = normal[0] if len(normal) else cross_products  # With no factors, both are empty.
    return Regression(coefficients, cross_products, first_row)


def regress_columns(
    values: Float[Array, "T N"],
    mask: Float[Array, "T N"] | None,
    design: Float[Array, "P T"],
    weights: Float[Array, " T"] | None = None,
    ridge: Array | None = None,
) -> Regression:
    """The solution of the `normal_equations` of each column."""
    if mask is None or not is_solved_by_entries(len(design), values.shape[1]):
        return solve_normal(*normal_equations(values, mask, design, weights, ridge=ridge))
    weighted = design if weights is None else design * weights[None, :]
    products = _packed(weighted[:, None, :] * design[None, :, :])
    packed, cross = contract(products, mask, 0), contract(weighted, values, 0)
    if ridge is not None:
        packed = (1 - ridge) * packed + ridge * jnp.sum(products, axis=1, keepdims=True)
    return Regression(solve_by_entries(packed, cross), cross, packed[: len(design)])


def with_intercept(
    design: Float[Array, "P L"], constant: Array | None = None
) -> Float[Array, "Q L"]:
    """The design below a row of ones, or below a given constant."""
    row = jnp.ones(design.shape[1], design.dtype) if constant is None else constant
    return jnp.concatenate([row[None], design])
