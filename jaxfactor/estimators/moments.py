"""The periods-by-periods matrix that the APC and HFA families decompose."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxfactor.model.panel import Panel
from jaxfactor.numerics.dense import divide_or_zero, matmul, sqrt_or_zero
from jaxfactor.numerics.eigen import (
    Eigenpairs,
    cold_start,
    leading_eigenpairs,
    leading_row_eigenpairs,
)
from jaxfactor.numerics.gram import mean_gram


class PeriodMoments(NamedTuple):
    """Mean cross-products of periods: the `matrix`, or for a tall panel the `rows` that make it."""

    diagonal: Float[Array, " T"]
    matrix: Float[Array, "T T"] | None
    rows: Float[Array, "T N"] | None
    counts: Float[Array, "#T #T"]

    def leading(
        self,
        k: int,
        scale: Float[Array, " T"] | None = None,
        start: Array | None = None,
        tol: ArrayLike = 0.0,
    ) -> Eigenpairs:
        """Leading eigenpairs, after each period is multiplied by its `scale`."""
        if self.matrix is not None:
            matrix = self.matrix if scale is None else self.matrix * jnp.outer(scale, scale)
            return leading_eigenpairs(matrix, k, start, tol)
        assert self.rows is not None
        rows = self.rows if scale is None else self.rows * scale[:, None]
        return leading_row_eigenpairs(rows, jnp.ones(rows.shape[1], rows.dtype), k, start)


def _is_tall(panel: Panel) -> bool:
    return panel.mask is None and panel.values.shape[0] > panel.values.shape[1]


def first_start(moments: PeriodMoments) -> Array:
    """A `start` for the `leading` eigenpairs of these moments."""
    size = len(moments.diagonal) if moments.rows is None else moments.rows.shape[1]
    return cold_start(size, moments.diagonal.dtype)


def period_moments(
    panel: Panel, asset_scale: Float[Array, " N"], counts: Array, square: bool = False
) -> PeriodMoments:
    """The moments of a panel with each asset multiplied by its scale, given its `pair_counts`."""
    if square:
        panel.require_small_square()
    elif _is_tall(panel):
        scale = divide_or_zero(asset_scale, sqrt_or_zero(counts[0]))
        rows = panel.values * scale[None, :]
        return PeriodMoments(matmul(panel.values**2, scale**2), None, rows, counts)
    matrix = mean_gram(panel.values, asset_scale, counts)
    return PeriodMoments(jnp.diagonal(matrix), matrix, None, counts)
