from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxfactor.kernels.numerics.cpu import inverses
from jaxfactor.kernels.numerics.cpu.inverses import invert_each
from tests.data import close
from tests.support.workarounds import normal

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("batch", [7, 600])
def test_invert_each_drops_a_redundant_variable(batch):
    rows = np.random.default_rng(0).normal(size=(batch, 3, 9))
    rows[0, 2] = rows[0, 0] + rows[0, 1]
    matrices = rows @ rows.transpose(0, 2, 1)
    inverses, log_determinants = jax.jit(invert_each)(matrices.transpose(1, 2, 0))
    close(inverses.transpose(2, 0, 1)[1:], np.linalg.inv(matrices[1:]))
    close(log_determinants[1:], np.linalg.slogdet(matrices[1:])[1])
    close(inverses[:, :, 0], np.pad(np.linalg.inv(matrices[0, :2, :2]), (0, 1)))


@pytest.mark.parametrize("version", [inverses.invert_by_sweeps, inverses.invert_by_entries])
def test_inverses(version):
    matrices = normal(20, 4, 9) @ normal(20, 4, 9).mT
    inverse, log_determinant = jax.jit(version)(matrices.T)
    close(inverse.T, np.linalg.inv(matrices))
    close(log_determinant, np.linalg.slogdet(matrices)[1])


def test_elimination_solves_what_the_inverse_does_and_skips_a_redundant_regressor(x64):
    rng = np.random.default_rng(0)
    design, series = rng.normal(size=(7, 4, 20)), rng.normal(size=(7, 20, 1))
    design[0, 2] = design[0, 0] - design[0, 1]
    normal, cross = np.moveaxis(design @ design.mT, 0, -1), (design @ series)[:, :, 0].T
    solved = inverses.solve_by_entries(jnp.asarray(normal[np.triu_indices(4)]), jnp.asarray(cross))
    close(solved, np.einsum("ijb,jb->ib", inverses.invert_by_sweeps(jnp.asarray(normal))[0], cross))
    assert solved[2, 0] == 0


@pytest.mark.parametrize("size", [3, 8])
def test_first_and_second_derivatives_are_those_of_the_plain_inverse(size):
    def total(invert, rows):
        inverse, log_determinant = invert(rows @ rows.mT)
        return jnp.sum(inverse * normal(5, size, size)) + jnp.sum(log_determinant)

    def ours(matrices):
        inverse, log_determinant = invert_each(matrices.T)
        return inverse.T, log_determinant

    def plain(matrices):
        return jnp.linalg.inv(matrices), jnp.linalg.slogdet(matrices)[1]

    @partial(jax.jit, static_argnums=0)
    def derivatives(invert, rows):
        return jax.jvp(jax.grad(partial(total, invert)), (rows,), (jnp.cos(rows),))

    rows = normal(5, size, 20)
    for found, expected in zip(derivatives(ours, rows), derivatives(plain, rows), strict=True):
        close(found, expected)
