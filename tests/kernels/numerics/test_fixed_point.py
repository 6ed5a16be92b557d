import jax
import jax.numpy as jnp
import pytest

from jaxfactor.kernels.numerics.fixed_point import Update, fixed_point
from tests.data import close

pytestmark = pytest.mark.usefixtures("x64")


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
