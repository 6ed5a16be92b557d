"""Each workaround for a CPU agrees with its plain version, and with NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxfactor.numerics.cpu import eigenvalues, gram, inverses, products, reductions
from jaxfactor.numerics.cpu.fusion import unfused
from tests.data import close

pytestmark = pytest.mark.usefixtures("x64")


def normal(*shape):
    return np.random.default_rng(sum(shape)).normal(size=shape)


@pytest.mark.parametrize("version", [gram.plain_gram, gram.blocked_gram])
@pytest.mark.parametrize("shape", [(37, 1301), (201, 650), (130, 90)])
def test_gram(version, shape):
    rows, scale = normal(*shape), normal(shape[1])
    close(jax.jit(version)(rows, scale), (rows * scale**2) @ rows.T)


@pytest.mark.parametrize("version", [eigenvalues.by_eigh, eigenvalues.by_bisection])
def test_eigenvalues(version):
    matrix = normal(50, 50) + normal(50, 50).T
    close(jax.jit(version, static_argnums=1)(matrix, 19), np.linalg.eigvalsh(matrix)[:-20:-1])


@pytest.mark.parametrize("version", [inverses.invert_by_sweeps, inverses.invert_by_entries])
def test_inverses(version):
    matrices = normal(20, 4, 9) @ normal(20, 4, 9).mT
    inverse, log_determinant = jax.jit(version)(matrices.T)
    close(inverse.T, np.linalg.inv(matrices))
    close(log_determinant, np.linalg.slogdet(matrices)[1])


@pytest.mark.parametrize("version", [reductions.at_once, reductions.in_groups])
def test_reductions(version):
    panel, scale = jnp.asarray(normal(23, 40)), jnp.asarray(normal(40))
    rules = reductions.SUM, reductions.MAXIMUM
    total, most = version(lambda row, by: (row * by, row), rules, (panel,), (scale,))
    close(total, np.sum(panel, axis=0) * scale)
    close(most, np.max(panel, axis=0))


@pytest.mark.parametrize("rows", [3, 6])
@pytest.mark.parametrize("length", [50, 1200])
def test_thin_products(rows, length):
    thin, panel = normal(rows, length), normal(30, length)
    contract = jax.jit(products.contract, static_argnums=2)
    close(contract(thin, panel, 1), thin @ panel.T)
    close(contract(thin, panel.T, 0), thin @ panel.T)


def test_unfused():
    close(jax.jit(lambda x: 2 * unfused(jnp.sin)(x + 1))(normal(9)), 2 * np.sin(normal(9) + 1))


def test_elimination_solves_what_the_inverse_does_and_skips_a_redundant_regressor(x64):
    rng = np.random.default_rng(0)
    design, series = rng.normal(size=(7, 4, 20)), rng.normal(size=(7, 20, 1))
    design[0, 2] = design[0, 0] - design[0, 1]
    normal, cross = np.moveaxis(design @ design.mT, 0, -1), (design @ series)[:, :, 0].T
    solved = inverses.solve_by_entries(jnp.asarray(normal[np.triu_indices(4)]), jnp.asarray(cross))
    close(solved, np.einsum("ijb,jb->ib", inverses.invert_by_sweeps(jnp.asarray(normal))[0], cross))
    assert solved[2, 0] == 0
