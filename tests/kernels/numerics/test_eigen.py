import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxfactor.kernels.numerics.eigen import are_leading, leading_eigenpairs
from jaxfactor.kernels.numerics.perturbation import Pairs
from jaxfactor.kernels.runtime.plan import ExecutionPath, on_path
from tests.data import central_difference, close
from tests.transcriptions import distance

pytestmark = pytest.mark.usefixtures("x64")
leading = jax.jit(leading_eigenpairs, static_argnums=1)
BASIS = np.linalg.qr(np.random.default_rng(1).normal(size=(60, 60)))[0]


def with_spectrum(top, rest):
    return BASIS * np.concatenate([top, rest]) @ BASIS.T


@pytest.mark.parametrize(
    "rest",
    [np.linspace(1, 0.8, 57), np.linspace(2.9999, 2.9, 57), np.linspace(1, -50, 57), np.zeros(57)],
    ids=["narrow band", "no gap", "indefinite", "low rank"],
)
def test_finds_the_algebraically_largest(rest):
    values, vectors, _ = leading(with_spectrum([9, 5, 3], rest), 3)
    close(values, [9, 5, 3], 1e-13)
    assert distance(vectors, BASIS[:, :3]) < 1e-9


@pytest.mark.parametrize(
    ("k", "chosen", "is_iterated"),
    [(4, ExecutionPath.CPU, True), (5, ExecutionPath.CPU, False), (4, ExecutionPath.SMALL, False)],
)
def test_many_pairs_or_a_brief_call_take_one_decomposition(k, chosen, is_iterated):
    spectrum = np.linspace(9, 1, 60)
    matrix = with_spectrum(spectrum[:k], spectrum[k:])
    with on_path(chosen):
        assert ("while" in str(jax.make_jaxpr(lambda x: leading(x, k))(matrix))) == is_iterated
        values, vectors, _ = leading(matrix, k)
    close(values, spectrum[:k], 1e-13)
    assert distance(vectors, BASIS[:, :k]) < 1e-9


def test_a_start_that_spans_the_wrong_eigenvectors_is_not_trusted():
    start = BASIS[:, 1:7].sum(axis=1)
    values, _, _ = leading(with_spectrum([9, 5, 3], np.linspace(2, 1, 57)), 3, start)
    close(values, [9, 5, 3], 1e-13)


def test_pairs_are_proved_only_if_none_is_missed():
    # The first is proved from the others' spread, and the second by Cholesky's method.
    proof = jax.jit(are_leading)
    for largest, holds in ((0.1, True), (2.999, True), (3.001, False), (20, False)):
        for least in (0, largest):
            matrix = with_spectrum([9, 5, 3, largest], np.linspace(min(least, 2), 0, 56))
            assert proof(matrix, Pairs(np.array([9.0, 5, 3]), BASIS[:, :3].T)) == holds


def test_both_of_a_tied_pair_are_found():
    values, vectors, _ = leading(with_spectrum([9, 9, 3], np.linspace(0.1, 0, 57)), 3)
    close(values, [9, 9, 3], 1e-13)
    assert distance(vectors, BASIS[:, :3]) < 1e-9


def test_derivative_is_right_when_the_unused_eigenvalues_tie():
    matrix = with_spectrum([9, 5, 3], np.ones(57))
    direction = np.random.default_rng(2).normal(size=(60, 60))
    direction += direction.T

    @jax.jit
    def statistic(moved):
        values, vectors, _ = leading_eigenpairs(moved, 3)
        return jnp.sum(values**2) + jnp.sum(vectors[:7] ** 4)

    slope = np.sum(jax.jit(jax.grad(statistic))(matrix) * direction)
    close(slope, central_difference(statistic, matrix, direction), 1e-7)
