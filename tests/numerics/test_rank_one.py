import jax
import numpy as np
import pytest

from jaxfactor.numerics.rank_one import updated_eigenvectors
from tests.data import close

RNG = np.random.default_rng(0)
VALUES = np.sort(RNG.exponential(size=12))[::-1]


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    ("values", "direction"),
    [
        (VALUES, RNG.normal(size=12)),
        (VALUES * 1e-12, RNG.normal(size=12) * 1e-6),
        (VALUES, np.zeros(12)),
        (VALUES, RNG.normal(size=12) * np.tile([0, 1, 1e-9], 4)),
        (np.array([5.0, 3, 3, 3, 1, 1, 0, 0, 0, 0, 0, 0]), RNG.normal(size=12)),
    ],
    ids=["generic", "tiny units", "no update", "deflated", "ties"],
)
def test_gives_orthonormal_leading_eigenvectors(values, direction):
    weights = np.array([0, 1e-8, 0.3, 50])
    solved = jax.jit(updated_eigenvectors, static_argnums=3)(values, direction, weights, 5)
    for weight, roots, vectors in zip(weights, *map(np.asarray, solved), strict=True):
        matrix = np.diag(values) + weight * np.outer(direction, direction)
        close(roots, np.linalg.eigvalsh(matrix)[:-6:-1], 1e-12)
        close(vectors @ matrix, roots[:, None] * vectors, 1e-12)
        close(vectors @ vectors.T, np.eye(5), 1e-10)
