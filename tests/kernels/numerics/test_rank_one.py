import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxfactor.kernels.numerics.rank_one import updated_directions, updated_eigenvectors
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


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("shape", [(100, 140), (140, 100)])
@pytest.mark.parametrize("kind", ["factors", "noise", "hidden", "no update", "tiny units"])
def test_a_krylov_space_or_its_fallback_gives_eighs_vectors(shape, kind):
    rng = np.random.default_rng(1)
    rows = rng.normal(size=shape)
    if kind != "noise":
        rows += rng.normal(size=(shape[0], 3)) * [4, 2, 1] @ rng.normal(size=(3, shape[1]))
    extra = rng.normal(size=shape[1]) * (kind != "no update")
    if kind == "hidden":  # The Krylov space then lacks the second vector.
        second = np.linalg.svd(rows)[2][1]
        extra -= second * (second @ extra)
    weights, unit = np.array([0, 1, 300, 1e5]), 1e-9 if kind == "tiny units" else 1
    found = jax.jit(updated_directions, static_argnums=3)(unit * rows, unit * extra, weights, 3)
    for weight, vectors in zip(weights, np.asarray(found), strict=True):
        expected = np.linalg.eigh(rows.T @ rows + weight * np.outer(extra, extra))[1][:, :-4:-1]
        close(vectors * np.sign(np.sum(vectors * expected, axis=0)), expected, 1e-10)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("shape", [(12, 30), (30, 12)])
def test_the_gradient_equals_that_of_a_decomposition_for_each_weight(shape):
    rng = np.random.default_rng(2)
    given = rng.normal(size=shape), rng.normal(size=shape[1]), np.array([1e-12, 1, 300])

    def ours(*given):
        return jnp.sum(updated_directions(*given, 3)[:, :5] ** 4)

    def plain(rows, extra, weights):
        stacks = [jnp.vstack([rows, jnp.sqrt(weight) * extra]) for weight in weights]
        return jnp.sum(jnp.linalg.svd(jnp.stack(stacks), full_matrices=False)[2][:, :3, :5] ** 4)

    found, expected = (jax.jit(jax.grad(f, (0, 1, 2)))(*given) for f in (ours, plain))
    jax.tree.map(lambda *pair: close(*pair, 1e-7), found, expected)
