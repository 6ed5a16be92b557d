import jax
import numpy as np
import pytest

from jaxfactor.kernels.numerics.regression import masked_sums, regress_columns
from jaxfactor.kernels.runtime.plan import ExecutionPath, on_path
from tests.data import close

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("regressors", [0, 3])
def test_each_column_is_least_squares_on_its_own_rows(regressors):
    rng = np.random.default_rng(0)
    present = rng.random((20, 4)) < 0.8
    values, design = rng.normal(size=(20, 4)) * present, rng.normal(size=(regressors, 20))
    design[:1] = 1
    fit = jax.jit(regress_columns)(values, present.astype(float), design)
    means = values.sum(axis=0) / present.sum(axis=0)
    for column, rows in enumerate(present.T):
        expected = np.linalg.lstsq(design.T[rows], values[rows, column], rcond=None)[0]
        fitted = design.T[rows] @ expected
        np.testing.assert_allclose(fit.coefficients[:, column], expected, 1e-10)
        np.testing.assert_allclose(fit.explained[column], fitted @ fitted, 1e-10)
        if regressors:
            close(fit.explained_about(means)[column], np.sum((fitted - means[column]) ** 2))


@pytest.mark.parametrize("path", [ExecutionPath.SMALL, ExecutionPath.CPU])
def test_masked_sums_are_the_same_from_slices_as_from_a_gather(path):
    rng = np.random.default_rng(0)
    design, mask = rng.normal(size=(3, 300)), (rng.random((7, 300)) < 0.8).astype(float)
    matrices = design[:, None] * design[None]
    with on_path(path):
        traced = jax.jit(masked_sums, static_argnums=2).trace(matrices, mask, 1)
    steps = [equation.primitive.name for equation in traced.jaxpr.eqns]
    # One unpacks the sums.
    assert steps.count("gather") == 2 if path is ExecutionPath.SMALL else 1
    close(traced.lower().compile()(matrices, mask), matrices @ mask.T)
