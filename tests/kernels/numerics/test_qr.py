"""QR in pieces is as accurate as LAPACK's, and has its derivative."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxfactor.kernels.numerics import qr
from jaxfactor.kernels.runtime.plan import ExecutionPath, on_path
from tests.data import central_difference, close

pytestmark = pytest.mark.usefixtures("x64")
SHAPES = [(129, 3), (252, 5), (9000, 4), (300, 70)]


def columns(shape, condition=1.0):
    rng = np.random.default_rng(0)
    basis, turn = (np.linalg.qr(rng.normal(size=x))[0] for x in (shape, shape[1:] * 2))
    return basis * np.geomspace(1, 1 / condition, shape[1]) @ turn


@pytest.mark.parametrize("shape", SHAPES)
def test_pieces_give_numpys_factors_even_for_nearly_collinear_columns(shape):
    in_pieces = jax.jit(qr.in_pieces)
    basis, triangle = in_pieces(x := columns(shape, 10))
    close(np.abs(basis), np.abs(np.linalg.qr(x)[0]), 1e-12)
    basis, triangle = in_pieces(x := columns(shape, 1e12))
    close(basis.T @ basis, np.eye(shape[1]), 1e-13)
    close(basis @ triangle, x, 1e-13)
    assert not np.tril(triangle, -1).any()


@pytest.mark.parametrize("shape", SHAPES)
def test_an_accelerator_gets_no_piece_that_it_would_loop_over(shape):
    with on_path(ExecutionPath.ACCELERATOR):
        text = jax.jit(qr.orthonormalize).lower(np.zeros(shape)).as_text()
    calls = [line for line in text.splitlines() if "orgqr" in line and "custom_call" in line]
    assert calls
    assert all(int(line.rsplit("tensor<", 1)[1].split("x")[-3]) <= 128 for line in calls)


@pytest.mark.parametrize("path", [ExecutionPath.CPU, ExecutionPath.ACCELERATOR])
def test_a_column_of_zeros_stays_zero_and_the_gradient_is_right(path):
    x, direction = columns((252, 3), 10), np.random.default_rng(1).normal(size=(252, 3))
    x[:, 2] = direction[:, 2] = 0

    @jax.jit
    def statistic(x):
        return jnp.sum(qr.orthonormalize(x)[:50] ** 3)

    with on_path(path):
        assert not qr.orthonormalize(jnp.asarray(x))[:, 2].any()
        slope = np.sum(jax.jit(jax.grad(statistic))(x) * direction)
        close(slope, central_difference(statistic, x, direction, 1e-7), 1e-6)


def test_a_solve_and_its_gradient_do_not_mind_the_units():
    rng, units = np.random.default_rng(0), np.geomspace(1e-9, 1e3, 5)[:, None]
    matrix, targets = rng.normal(size=(5, 5)), rng.normal(size=(5, 2))

    def in_units(matrix, targets):
        return units * qr.solve(matrix * units * units.T, units * targets)

    close(jax.jit(in_units)(matrix, targets), np.linalg.solve(matrix, targets), 1e-12)
    found, expected = (
        jax.jit(jax.grad(lambda *given, f=f: jnp.sum(f(*given) ** 2), (0, 1)))(matrix, targets)
        for f in (in_units, jnp.linalg.solve)
    )
    jax.tree.map(close, found, expected)


def test_the_gradient_of_a_triangular_solve_keeps_its_digits_in_rows_of_any_size():
    rng = np.random.default_rng(0)
    matrices = np.triu(np.eye(4) + 0.3 * rng.normal(size=(5000, 4, 4)))
    units = rng.permuted(np.tile([1e-6, 1, 1, 1e6], (5000, 1)), axis=1)[:, :, None]
    weights = rng.normal(size=units.shape)
    solve = jax.vmap(qr.solve)
    found = jax.jit(jax.grad(lambda x: jnp.sum(weights * solve(units * matrices, x))))(units)
    expected = np.linalg.solve(matrices.mT, weights)
    assert np.all(np.abs(units * found - expected).max(1) < 1e-13 * np.abs(expected).max(1))
