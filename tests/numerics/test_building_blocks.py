import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxfactor.numerics.cpu.inverses import invert_each
from jaxfactor.numerics.fixed_point import Update, fixed_point
from jaxfactor.numerics.gram import gram
from tests.data import close

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("length", [50, 1100, 17000])
def test_gram_at_each_blocking(length):
    rng = np.random.default_rng(0)
    rows, scale = rng.normal(size=(5, length)), rng.random(length)
    close(jax.jit(gram)(rows, scale), rows * scale**2 @ rows.T, 1e-13)


@pytest.mark.parametrize("batch", [7, 600])
def test_invert_each_drops_a_redundant_variable(batch):
    rows = np.random.default_rng(0).normal(size=(batch, 3, 9))
    rows[0, 2] = rows[0, 0] + rows[0, 1]
    matrices = rows @ rows.transpose(0, 2, 1)
    inverses, log_determinants = jax.jit(invert_each)(matrices.transpose(1, 2, 0))
    close(inverses.transpose(2, 0, 1)[1:], np.linalg.inv(matrices[1:]))
    close(log_determinants[1:], np.linalg.slogdet(matrices[1:])[1])
    close(inverses[:, :, 0], np.pad(np.linalg.inv(matrices[0, :2, :2]), (0, 1)))


def slow_root(state, target, _):
    updated = state - 0.001 * (state**2 - target)
    error = jnp.abs(state**2 - target).sum()
    return Update(updated, state, error, error, jnp.zeros(()))


def test_fixed_point_is_accelerated_and_differentiated_in_both_modes():
    def solve(target):
        return fixed_point(slow_root, jnp.ones(1), target, tol=1e-12, max_iter=100)

    assert jax.jit(solve)(4.0).converged  # The plain iteration needs 7,000 steps.
    close(jax.jit(jax.grad(lambda x: solve(x).fit[0]))(4.0), 0.25)
    close(jax.jit(jax.jacfwd(lambda x: solve(x).fit[0]))(4.0), 0.25)


def test_divergence_keeps_the_last_finite_iterate():
    def explode(state, *_):
        return Update(state**20, state, jnp.ones(()), -state[0], jnp.zeros(()))

    solution = fixed_point(explode, jnp.full(1, 2.0), None, tol=None, max_iter=50)
    assert solution.diverged
    assert not solution.converged
    assert solution.fit.tolist() in ([2.0**20], [2.0**400])  # The next, 2**8000, overflows.
