import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxfactor.kernels.numerics.eigen import leading_eigenpairs
from tests.data import close

pytestmark = pytest.mark.usefixtures("x64")


def statistic(values, vectors):
    return jnp.sum(values**2) + jnp.sum(vectors[:7] ** 4)


def ours(matrix):
    return statistic(*leading_eigenpairs(matrix, 3)[:2])


def plain(matrix):
    values, vectors = jnp.linalg.eigh(matrix)
    return statistic(values[-3:], vectors[:, -3:])


def matrix_with(size, gap):
    basis = np.linalg.qr(np.random.default_rng(1).normal(size=(size, size)))[0]
    return basis * np.concatenate([[9, 5, 3], np.linspace(3 - gap, -4, size - 3)]) @ basis.T


# A small matrix has all its pairs at hand, and a large one takes conjugate gradients.
@pytest.mark.parametrize("size", [20, 60])
def test_gradients_equal_those_of_a_full_decomposition_down_to_a_small_gap(size):
    matrices = np.stack([matrix_with(size, gap) for gap in (2, 1e-2, 1e-6)])
    found, expected = (jax.jit(jax.vmap(jax.grad(f)))(matrices) for f in (ours, plain))
    for pair in zip(found, expected, strict=True):
        close(*pair, 1e-7)


@pytest.mark.parametrize("size", [20, 60])
def test_second_derivatives_equal_those_of_a_full_decomposition(size):
    matrix, direction = matrix_with(size, 1), np.random.default_rng(2).normal(size=(size, size))

    def curvature(function):
        return jax.jit(lambda at: jax.jvp(jax.grad(function), (at,), (direction,))[1])(matrix)

    close(curvature(ours), curvature(plain))
