"""The periods-by-periods matrix that the APC and HFA families decompose."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.model.panel import Panel
from jaxfactor.kernels.numerics.dense import diagonal, divide_or_zero, sqrt_or_zero
from jaxfactor.kernels.numerics.eigen import along_axis, leading_eigenpairs
from jaxfactor.kernels.numerics.operators import Operator, ScaledGram, ScaledMatrix
from jaxfactor.kernels.numerics.perturbation import nonzero_eigenvalues
from jaxfactor.kernels.numerics.subspace import Subspace, follow_eigenpairs
from jaxfactor.kernels.runtime.solving import as_result_of

_LONGEST_REFORMED = 128  # With more periods, a step's thin products cost less than a Gram matrix.


class PeriodMoments(NamedTuple):
    """Mean cross-products of periods: the `matrix`, the panel that is its `source`, or both."""

    diagonal: Float[Array, " T"]
    counts: Float[Array, "#T #T"]
    matrix: Float[Array, "T T"] | None
    source: ScaledGram | None

    def leading(self, k: int) -> Float[Array, "T K"]:
        """The leading eigenvectors. That of an eigenvalue of zero is zero."""
        operator = self.scaled(jnp.ones_like(self.diagonal))
        if isinstance(operator, ScaledMatrix):
            values, vectors, _ = leading_eigenpairs(operator, k)
            return jnp.where(nonzero_eigenvalues(values)[None, :], vectors, 0)
        values, vectors, _ = leading_eigenpairs(operator.written(), k)
        return along_axis(operator, values, vectors.T, 0).T

    def scaled(self, scale: Float[Array, " T"]) -> Operator:
        """The moments with each period multiplied by its scale, on the panel's smaller side."""
        if self.matrix is not None:
            return ScaledMatrix(self.matrix, scale, self.source)
        source = self.source
        assert source is not None
        scale *= source.scale
        if len(scale) <= len(source.summed_scale):
            return replace(source, scale=scale)
        return replace(source, scale=source.summed_scale, summed_scale=scale, axis=1)


def period_eigenpairs(scaled: Operator, k: int, last: Subspace) -> tuple[Array, Array, Subspace]:
    """The leading eigenpairs of the periods' moments, followed on from the last step's."""
    values, vectors, subspace = follow_eigenpairs(scaled, k, last)
    if isinstance(scaled, ScaledGram) and scaled.axis == 1:
        vectors = along_axis(scaled, values, vectors, 0)
    return values, vectors, subspace


def period_moments(
    panel: Panel,
    asset_weights: Float[Array, " N"] | None,
    counts: Array,
    *,
    square: bool = False,
    for_one_step: bool = False,
) -> PeriodMoments:
    """The moments of a panel, given its `pair_counts`, and any weights in place of its own.

    The matrix is formed if it must be `square`, or if that is the quicker way to use it.
    """
    (periods, assets), is_own = panel.values.shape, asset_weights is None
    scale = sqrt_or_zero(panel.importance if asset_weights is None else asset_weights)
    if square:
        panel.require_small_square()
    if panel.mask is not None:  # Connor and Korajczyk's (1987) matrix, which can be indefinite.
        if panel.run is not None and is_own:
            products = panel.run.products
        else:
            products = panel.gram(panel.periods.astype(scale.dtype), scale, 0).written().matrix
        matrix = divide_or_zero(products, counts)
        return PeriodMoments(diagonal(matrix), counts, matrix, None)
    source = panel.gram(jnp.full(periods, divide_or_zero(1, sqrt_or_zero(counts[0, 0]))), scale, 0)
    if not square and (periods > assets or (for_one_step and periods > _LONGEST_REFORMED)):
        return PeriodMoments(source.diagonal(), counts, None, source)
    matrix = (panel.written(source) if is_own else source.written()).matrix
    squares = as_result_of(diagonal(lax.stop_gradient(matrix)), ScaledGram.diagonal, source)
    return PeriodMoments(squares, counts, matrix, source)
