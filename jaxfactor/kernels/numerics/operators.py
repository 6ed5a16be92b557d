"""Symmetric matrices in a form that multiplies a few vectors without being written out."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxfactor.kernels.numerics.cpu.products import contract, thin_product
from jaxfactor.kernels.numerics.dense import diagonal, matmul, unless
from jaxfactor.kernels.numerics.gram import gram
from jaxfactor.kernels.runtime.batching import in_any_lane
from jaxfactor.kernels.runtime.solving import as_result_of, in_turn, move_of, solved

_MOST_CANCELLING = 4  # How far a sum of squares may exceed what is left of it after a shift.


def _scaled(block: Array, scale: Array) -> Array:
    return block * lax.broadcast(scale, block.shape[:-1])


def _on_both_sides(matrix: Array, scale: Array) -> Array:
    """With no outer product of the scales, which the compiler would store."""
    return matrix * scale[:, None] * scale[None, :]


def spread(series: Float[Array, "... T"], first: Array, length: int) -> Float[Array, "... L"]:
    """Series over the window that starts at row `first` of a run, with zeros in the other rows."""
    spare = length - series.shape[-1]
    padded = jnp.pad(series, [(0, 0)] * (series.ndim - 1) + [(spare, spare)])
    return lax.dynamic_slice_in_dim(padded, spare - first, length, -1, allow_negative_indices=False)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ScaledGram:
    """The Gram matrix of a panel that is shifted, and multiplied by a scale along each axis.

    Attributes:
        scale: Along the axis that the matrix has.
        summed_scale: Along the other.
        axis: The axis of `values` that the matrix has.
        shift: If given, a vector along each axis. Their outer product is added to the values.
        first: If given, the panel is the window of `values` that starts at this row. Under `vmap`,
            the products of all the windows are then one banded product.
    """

    values: Float[Array, "L N"]
    scale: Float[Array, " S"]
    summed_scale: Float[Array, " M"]
    axis: int = field(metadata={"static": True})
    shift: tuple[Float[Array, " T"], Float[Array, " N"]] | None = None
    first: Array | None = None

    def _in_window(self, array: Array, axis: int) -> Array:
        if self.first is None:
            return array
        length = len(self.summed_scale if self.axis else self.scale)
        return lax.dynamic_slice_in_dim(
            array, self.first, length, axis, allow_negative_indices=False
        )

    def unshifted(self, block: Array, axis: int) -> Array:
        """A vector, or each row of a block, summed against one axis of the values."""
        if self.first is not None and block.ndim == 1:  # Many windows' vectors make a block.
            return self.unshifted(block[None], axis)[0]
        if self.first is not None and axis == 0:
            block = spread(block, self.first, len(self.values))
        if block.ndim == 1:
            products = matmul(self.values, block) if axis else matmul(block, self.values)
        else:
            products = (thin_product if self.first is None else contract)(block, self.values, axis)
        return self._in_window(products, -1) if axis else products

    def product(self, block: Array, axis: int) -> Array:
        """The same for the shifted values."""
        products = self.unshifted(block, axis)
        if self.shift is None:
            return products
        return products + _scaled(matmul(block, self.shift[axis])[..., None], self.shift[1 - axis])

    def across(self, block: Float[Array, "... S"]) -> Float[Array, "... M"]:
        """The scaled panel's product with a vector, or with each row of a block."""
        return _scaled(self.product(_scaled(block, self.scale), self.axis), self.summed_scale)

    def times(self, block: Float[Array, "... S"]) -> Float[Array, "... S"]:
        """The matrix's product with them, by two passes over the panel."""
        weighted = _scaled(self.across(block), self.summed_scale)
        return _scaled(self.product(weighted, 1 - self.axis), self.scale)

    def diagonal(self) -> Float[Array, " S"]:
        """The diagonal of a matrix of periods."""
        weights = self.summed_scale**2
        if self.first is None:
            squares = jnp.sum(_scaled(self.values**2, weights), axis=1)
        else:
            squares = self._in_window(matmul(self.values**2, weights), 0)
        if self.shift is not None:
            level, offsets = self.shift
            cross = self.unshifted(weights * offsets, 1)
            squares += level * (2 * cross + level * matmul(weights, offsets**2))
        return squares * self.scale**2

    def dense(self, factor: Any = 1) -> Float[Array, "S S"]:
        """The matrix itself, times a factor of zero or one."""
        rows = self._in_window(self.values, 0)
        if self.shift is not None:
            rows += jnp.outer(factor * self.shift[0], self.shift[1])
        products = gram(rows.T if self.axis else rows, factor * self.summed_scale)
        return _on_both_sides(products, factor * self.scale)

    def _from_products(self, products: Array) -> Array:
        if self.shift is not None:
            along, summed = self.shift[self.axis], self.shift[1 - self.axis]
            lift = self.unshifted(summed, 1 - self.axis) + matmul(summed, summed) / 2 * along
            products += jnp.outer(along, lift) + jnp.outer(lift, along)
        return _on_both_sides(products, self.scale)

    def _with_no_copy(self, is_plain: Array) -> Array:
        rows = self.values.T if self.axis else self.values
        products = gram(rows, None)
        matrix = self._from_products(products)
        if self.shift is not None:
            is_plain &= ~(
                jnp.sum(diagonal(products) * self.scale**2 - _MOST_CANCELLING * diagonal(matrix))
                > 0
            )
        return unless(~in_any_lane(~is_plain), matrix, partial(in_turn(ScaledGram.dense), self))

    def written(self, products: Array | None = None, is_plain: Any = None) -> "ScaledMatrix":
        """The matrix written out, though its derivative still takes only thin products.

        Args:
            products: The Gram matrix of the bare values, if that is known and `summed_scale` would
                change nothing.
            is_plain: If given, whether `summed_scale` changes nothing. No copy of the panel is then
                made, unless the shift would cancel most of its digits.
        """
        if products is not None:
            matrix = lax.stop_gradient(self)._from_products(lax.stop_gradient(products))
        elif is_plain is not None:
            matrix = solved(ScaledGram._with_no_copy, self, is_plain)
        else:
            matrix = solved(
                ScaledGram.dense if self.first is None else in_turn(ScaledGram.dense), self
            )
        matrix = as_result_of(matrix, ScaledGram.dense, self)
        return ScaledMatrix(matrix, jnp.ones_like(self.scale), self)

    def move(self, tangent: Any, block: Array, block_dot: Any) -> Array:
        """The tangent of `times(block)`."""
        return move_of(ScaledGram.times, (self, block), (tangent, block_dot))


class ScaledMatrix(NamedTuple):
    """A symmetric matrix with each row and column multiplied by its `scale`.

    If the matrix has a `source`, its derivative is taken from that.
    """

    matrix: Float[Array, "S S"]
    scale: Float[Array, " S"]
    source: ScaledGram | None = None

    def times(self, block: Float[Array, "... S"]) -> Float[Array, "... S"]:
        """The product with a vector, or with each row of a block."""
        return _scaled(matmul(_scaled(block, self.scale), self.matrix), self.scale)

    def dense(self, factor: Any = 1) -> Float[Array, "S S"]:
        """The matrix itself, times a factor of zero or one."""
        return _on_both_sides(self.matrix, factor * self.scale)

    def move(self, tangent: Any, block: Array, block_dot: Any) -> Array:
        """The tangent of `times(block)`."""
        if self.source is None:
            return move_of(ScaledMatrix.times, (self, block), (tangent, block_dot))

        def both(operator: ScaledMatrix, moved: Array) -> Array:
            assert operator.source is not None
            thin = _scaled(operator.source.times(_scaled(block, self.scale)), self.scale)
            return operator.times(moved) + thin

        return move_of(both, (self, block), (tangent._replace(matrix=None), block_dot))


Operator = ScaledMatrix | ScaledGram
