"""The periods-by-periods matrix that the APC and HFA families decompose."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfactor.model.panel import Panel
from jaxfactor.numerics.dense import diagonal, divide_or_zero, matmul, sqrt_or_zero
from jaxfactor.numerics.eigen import (
    Eigenpairs,
    leading_eigenpairs,
    leading_row_eigenpairs,
    nonzero_eigenvalues,
)
from jaxfactor.numerics.gram import mean_gram
from jaxfactor.numerics.operators import Operator, ScaledGram, ScaledMatrix
from jaxfactor.numerics.subspace import Subspace, follow_eigenpairs

_LONGEST_REFORMED = 128  # With more periods, a step's thin products cost less than a Gram matrix.


class PeriodMoments(NamedTuple):
    """Mean cross-products of periods: the `matrix`, or the scaled `values` that make it."""

    diagonal: Float[Array, " T"]
    counts: Float[Array, "#T #T"]
    matrix: Float[Array, "T T"] | None = None
    values: Float[Array, "T N"] | None = None
    asset_scale: Float[Array, " N"] | None = None

    def leading(self, k: int) -> Eigenpairs:
        """The leading eigenpairs."""
        if self.matrix is not None:
            return leading_eigenpairs(self.matrix, k)
        assert self.values is not None
        assert self.asset_scale is not None
        return leading_row_eigenpairs(self.values, self.asset_scale, k)

    def scaled(self, scale: Float[Array, " T"]) -> Operator:
        """The moments with each period multiplied by its scale, on the panel's smaller side."""
        if self.matrix is not None:
            return ScaledMatrix(self.matrix, scale)
        assert self.values is not None
        assert self.asset_scale is not None
        if len(scale) <= len(self.asset_scale):
            return ScaledGram(self.values, scale, self.asset_scale, 0)
        return ScaledGram(self.values, self.asset_scale, scale, 1)


def period_eigenpairs(scaled: Operator, k: int, last: Subspace) -> tuple[Array, Array, Subspace]:
    """`follow_eigenpairs` of `PeriodMoments.scaled`, with the vectors in rows over the periods."""
    values, vectors, subspace = follow_eigenpairs(scaled, k, last)
    if isinstance(scaled, ScaledMatrix) or scaled.axis == 0:
        return values, vectors, subspace
    lengths = jnp.where(nonzero_eigenvalues(values), sqrt_or_zero(values), 0)
    return values, divide_or_zero(scaled.across(vectors), lengths[:, None]), subspace


def period_moments(
    panel: Panel,
    asset_scale: Float[Array, " N"],
    counts: Array,
    *,
    square: bool = False,
    for_one_step: bool = False,
) -> PeriodMoments:
    """The moments of a panel with each asset multiplied by its scale, given its `pair_counts`.

    The matrix is formed if it must be `square`, or if that is the quicker way to use it.
    """
    periods, assets = panel.values.shape
    if square:
        panel.require_small_square()
    elif panel.mask is None and (
        periods > assets or (for_one_step and periods > _LONGEST_REFORMED)
    ):
        scale = divide_or_zero(asset_scale, sqrt_or_zero(counts[0]))
        return PeriodMoments(matmul(panel.values**2, scale**2), counts, None, panel.values, scale)
    matrix = mean_gram(panel.values, asset_scale, counts)
    return PeriodMoments(diagonal(matrix), counts, matrix)
