"""Eigenvectors that are carried between steps are trusted only once they are proved."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxfactor.kernels.numerics.fixed_point import until_proven
from jaxfactor.kernels.numerics.operators import ScaledGram, ScaledMatrix
from jaxfactor.kernels.numerics.subspace import first_subspace, follow_eigenpairs, is_proven
from tests.data import central_difference, close, simulated
from tests.transcriptions import distance

pytestmark = pytest.mark.usefixtures("x64")


def test_a_block_that_misses_the_leading_vector_fails_its_proof_and_is_found_again():
    # The leading vector is so close to the rest that round-off does not bring it in.
    spectrum = np.concatenate([[1.001, 1, 0.999], np.linspace(0.998, 0, 57)])
    operator = ScaledMatrix(jnp.diag(spectrum), jnp.ones(60))
    first = first_subspace(operator, 2, 1e-6, jnp.eye(60)[1:3])

    @jax.jit
    def attempt(is_exact):
        values, _, found = follow_eigenpairs(operator, 2, first._replace(is_exact=is_exact))
        return values, is_proven(operator, found)

    values, holds = attempt(jnp.bool_(False))
    close(values, spectrum[1:3])
    assert not holds
    values, was_repeated = until_proven(attempt)
    close(values, spectrum[:2])
    assert was_repeated


@pytest.mark.parametrize("axis", [0, 1])
def test_thin_products_give_the_eigenpairs_of_the_gram_matrix_and_their_derivative(axis):
    rng, x = np.random.default_rng(0), simulated(50, 70, noise=1.0) / 20
    scales = [rng.uniform(0.5, 2, size) for size in x.shape]

    @jax.jit
    def follow(x):
        operator = ScaledGram(x, scales[axis], scales[1 - axis], axis)
        values, rows, found = follow_eigenpairs(operator, 2, first_subspace(operator, 2, 0.0))
        return values, rows, is_proven(operator, found)

    def statistic(x):
        values, rows, _ = follow(x)
        return jnp.sum(values) + jnp.sum(rows[:, :9] ** 4)

    values, rows, holds = follow(x)
    left, singular, right = np.linalg.svd(x * np.outer(*scales))
    assert holds
    close(values, singular[:2] ** 2, 1e-13)
    assert distance(rows.T, (left, right.T)[axis][:, :2]) < 1e-9
    direction = rng.normal(size=x.shape)
    slope = np.sum(jax.jit(jax.grad(statistic))(x) * direction)
    close(slope, central_difference(statistic, x, direction, 1e-6), 1e-6)
