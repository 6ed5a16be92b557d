import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq

from jaxfactor import solvers
from tests.data import central_difference, close, simulated


def symmetric(values, seed=0):
    basis = np.linalg.qr(np.random.default_rng(seed).normal(size=(len(values),) * 2))[0]
    return basis * np.asarray(values, float) @ basis.T


@pytest.mark.parametrize("size", [6, 80])
def test_eigenpairs_and_their_derivatives_whatever_the_signs_and_ties(size, x64):
    move = symmetric(np.arange(size) / size, seed=1)

    def summed(matrix):
        values, vectors = solvers.leading_eigenpairs(matrix, 2)
        return jnp.sum(values) + jnp.sum(vectors[:3] ** 3)

    slope = jax.jit(jax.grad(summed))
    for leading, others in (([5, 3], 1), ([2, 0], -1), ([-1, -2], -9)):
        matrix = symmetric(leading + [others] * (size - 2))
        values, vectors = solvers.leading_eigenpairs(matrix, 2)
        assert isinstance(values, np.ndarray)
        close(values, leading)
        close(matrix @ vectors, vectors * values)
        assert (vectors.sum(axis=0) > 0).all()
        close(np.sum(slope(matrix) * move), central_difference(summed, matrix, move), 1e-5)


def test_a_huge_first_eigenvalue_costs_the_others_no_digits_in_float32():
    x = simulated(240, 80) * np.r_[100, np.ones(79)]
    values, _ = solvers.leading_eigenpairs((x.T @ x).astype("float32"), 3)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(x.T @ x)[:-4:-1], rtol=1e-4)


def test_a_start_of_zero_sets_no_scale():
    found = solvers.fixed_point(lambda x: 0.99 * x + 1e-12, np.zeros(2, "float32"))
    np.testing.assert_allclose(found.value, 1e-10, rtol=2e-3)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_a_fixed_point_is_found_in_any_unit(unit):
    found = solvers.fixed_point(lambda x, unit: unit * jnp.cos(x / unit), unit, unit)
    assert found.converged
    assert found.iterations < 15  # Plain steps take 58.
    close(found.value / unit, brentq(lambda x: np.cos(x) - x, 0, 1), 1e-9)


def test_a_tree_that_closes_over_tracers_has_its_derivatives(x64):
    def roots(a, power):
        def step(x):
            return {"root": (x["root"] + a / x["root"]) / 2, "power": x["root"] ** power}

        return solvers.fixed_point(step, {"root": 1, "power": 0}).value["power"]

    a, powers = jnp.array([2.0, 9.0]), jnp.array([1.0, 3.0])
    close(jax.vmap(jax.grad(roots))(a, powers), powers / 2 * a ** (powers / 2 - 1), 1e-8)
    close(jax.jit(jax.jacfwd(jax.grad(roots)))(4.0, 3.0), 0.75 / 2, 1e-8)


def test_failure_is_a_value_and_bad_input_an_error():
    endless = solvers.fixed_point(lambda x: x + 1, 0.0, max_iter=5)
    assert (endless.converged, endless.iterations) == (False, 5)
    broken = solvers.fixed_point(lambda x: jnp.log(x), 2.0)
    assert not broken.converged
    assert np.isfinite(broken.value)
    assert solvers.fixed_point(lambda x: jnp.sin(x) / 2, 1.0).converged  # The solution is zero.
    with pytest.raises(ValueError, match="shapes of start"):
        solvers.fixed_point(lambda x: x[:2], np.ones(3))
    spoilt = symmetric(np.arange(80))
    spoilt[3, 4] = np.nan
    assert all(np.isnan(x).all() for x in solvers.leading_eigenpairs(spoilt, 2))
    with pytest.raises(ValueError, match="square"):
        solvers.leading_eigenpairs(np.ones((3, 4)), 1)
    with pytest.raises(ValueError, match="at most the matrix's size of 3"):
        solvers.leading_eigenpairs(np.eye(3), 4)
