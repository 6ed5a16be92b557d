import jax
import numpy as np
import pytest

from jaxfactor.kernels.estimators import observed
from tests.data import close

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("k", [observed._MOST_WRITTEN_OUT - 1, observed._MOST_WRITTEN_OUT])
def test_products_with_the_residuals_of_a_panel_with_gaps(k):
    rng = np.random.default_rng(0)
    returns, factors, vectors = (rng.normal(size=x) for x in ((40, 6), (40, k), (3, 6)))
    returns[rng.random(returns.shape) < 0.2] = np.nan
    design, residuals = np.column_stack([np.ones(40), factors]), np.zeros_like(returns)
    for asset, seen in enumerate(~np.isnan(returns.T)):
        x, y = design[seen], returns[seen, asset]
        residuals[seen, asset] = y - x @ np.linalg.lstsq(x, y)[0]
    products = jax.jit(lambda x: observed.regress_on_factors(x, factors).residual_products(vectors))
    close(products(returns), vectors @ residuals.T)


def test_a_long_constant_history_does_not_vary_in_float32():
    rng = np.random.default_rng(0)
    returns = np.tile(rng.uniform(0.01, 1, 50), (2000, 1))
    returns[:, 0] += 0.01 * returns[:, 0] * rng.normal(size=2000)
    data = returns.astype("float32"), rng.normal(size=(2000, 1)).astype("float32")
    varying = jax.jit(lambda *x: observed.regress_on_factors(*x).panel.varying)(*data)
    assert varying.tolist() == [True] + 49 * [False]


def test_a_long_history_that_barely_varies_is_not_constant_in_float32():
    rng = np.random.default_rng(0)
    gross_rate = 1.0001 + 1e-4 * np.sin(np.arange(2000) / 300)
    factors = np.column_stack([gross_rate, np.full(2000, 0.3)]).astype("float32")
    returns = np.tile(rng.uniform(0.01, 1, 50), (2000, 1))
    returns[:, 0] *= 1 + 1e-4 * rng.normal(size=2000)
    returns[rng.random(returns.shape) < 0.1] = np.nan
    regress = jax.jit(observed.regress_on_factors)
    assert regress(returns.astype("float32"), factors).collinear.tolist() == [False, True]
    varying = regress(returns.astype("float32"), factors[:, :1]).panel.varying
    assert varying.tolist() == [True] + 49 * [False]
