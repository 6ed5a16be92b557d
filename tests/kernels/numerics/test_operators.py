import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfactor as jf
from jaxfactor.kernels.numerics.operators import ScaledGram
from tests.data import close, simulated
from tests.transcriptions import distance

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("axis", [0, 1])
def test_a_shifted_window_multiplies_as_its_matrix_does(axis):
    rng, x = np.random.default_rng(0), simulated(30, 12)
    scales, shift = ([rng.uniform(0.5, 2, size) for size in (20, 12)] for _ in range(2))
    panel = (x[4:24] + np.outer(*shift)) * np.outer(*scales)
    expected, block = (panel @ panel.T, panel.T @ panel)[axis], rng.normal(size=(2, (20, 12)[axis]))
    operator = ScaledGram(x, scales[axis], scales[1 - axis], axis, tuple(shift), jnp.int32(4))
    matrix, products = jax.jit(lambda given: (given.dense(), given.times(block)))(operator)
    close(matrix, expected, 1e-13)
    close(products, block @ expected, 1e-13)
    if axis == 0:
        close(jax.jit(ScaledGram.diagonal)(operator), np.diag(expected), 1e-13)


@pytest.mark.parametrize("shape", [(30, 40), (40, 12)])
def test_a_level_or_a_constant_asset_in_one_lane_costs_no_digits(shape):
    x = simulated(*shape)
    constant = x.copy()
    constant[:, 3] = 1e3
    fit = jax.jit(jax.vmap(lambda panel: jf.pca(panel, 2, balanced=True).factor_weights))
    for other in (x, x + 1e5, constant):
        panels = np.stack([x, other])
        for panel, weights in zip(panels, fit(panels), strict=True):
            expected = np.linalg.svd(panel - panel.mean(axis=0))[2][:2].T
            assert distance(weights, expected) < 1e-9
