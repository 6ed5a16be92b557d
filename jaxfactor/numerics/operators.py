"""Symmetric matrices in a form that multiplies a vector without being written out."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxfactor.numerics.cpu.products import contract
from jaxfactor.numerics.dense import matmul
from jaxfactor.numerics.gram import gram


class ScaledMatrix(NamedTuple):
    """A symmetric matrix with each row and column multiplied by its `scale`."""

    matrix: Float[Array, "S S"]
    scale: Float[Array, " S"]

    def times(self, vector: Float[Array, " S"]) -> Float[Array, " S"]:
        """The product with a vector."""
        return matmul(vector * self.scale, self.matrix) * self.scale

    def dense(self, factor: Any = 1) -> Float[Array, "S S"]:
        """The matrix itself, times a factor of zero or one."""
        return self.matrix * jnp.outer(factor * self.scale, self.scale)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ScaledGram:
    """The Gram matrix of a panel that is multiplied by a scale along each of its axes.

    Attributes:
        scale: Along the axis that the matrix has.
        summed_scale: Along the other.
        axis: The axis of `values` that the matrix has.
    """

    values: Float[Array, "T N"]
    scale: Float[Array, " S"]
    summed_scale: Float[Array, " L"]
    axis: int = field(metadata={"static": True})

    def across(self, block: Float[Array, "K S"]) -> Float[Array, "K L"]:
        """The scaled panel's product with each row of a block."""
        products = contract(block * self.scale[None, :], self.values, self.axis)
        return products * self.summed_scale[None, :]

    def times(self, vector: Float[Array, " S"]) -> Float[Array, " S"]:
        """The matrix's product with a vector, by two passes over the panel."""
        vector, weights = vector * self.scale, self.summed_scale**2
        if self.axis == 0:
            return matmul(self.values, matmul(vector, self.values) * weights) * self.scale
        return matmul(matmul(self.values, vector) * weights, self.values) * self.scale

    def dense(self, factor: Any = 1) -> Float[Array, "S S"]:
        """The matrix itself, times a factor of zero or one."""
        rows = self.values.T if self.axis else self.values
        return gram(rows, factor * self.summed_scale) * jnp.outer(self.scale, self.scale)


Operator = ScaledMatrix | ScaledGram
