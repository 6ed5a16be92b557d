import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfactor as jf
from tests.data import ESTIMATORS, close, simulated

pytestmark = pytest.mark.usefixtures("x64")


def statistic(name, balanced):
    def function(x):
        model = getattr(jf, name)(x, 2, balanced=balanced)
        parts = model.factors, model.loadings, model.factor_weights, model.residual_variance
        return sum(jnp.nansum(jnp.sin(jnp.where(jnp.isnan(part), 0, part))) for part in parts)

    return function


def check_under_vmap(function, panels):
    """Reverse mode against central differences, from one compiled program."""
    both = jax.jit(jax.vmap(jax.value_and_grad(function)))
    direction = np.random.default_rng(5).normal(size=panels.shape)
    gradient = np.asarray(both(panels)[1])
    slope = (both(panels + 1e-5 * direction)[0] - both(panels - 1e-5 * direction)[0]) / 2e-5
    assert (np.abs(slope) > 0).all()  # A fit that failed has NaN fields, and so no slope.
    np.testing.assert_allclose(np.sum(gradient * direction, axis=(1, 2)), slope, rtol=1e-5)
    assert (gradient[np.isnan(panels)] == 0).all()


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.slow
def test_wide_with_gaps_and_rank_deficient(name):
    gappy = simulated(20, 256, gaps=True)
    gappy[:, 5] = gappy[7] = np.nan
    left, values, right = np.linalg.svd(simulated(20, 256), full_matrices=False)
    low_rank = left[:, :12] * values[:12] @ right[:12]
    check_under_vmap(statistic(name, False), np.stack([gappy, simulated(20, 256), low_rank]))


@pytest.mark.parametrize("name", ESTIMATORS)
def test_tall_in_forward_mode(name):
    x = simulated(70, 48, seed=1)
    direction = np.random.default_rng(5).normal(size=x.shape)
    both = jax.jit(lambda at: jax.jvp(statistic(name, True), (at,), (direction,)))
    slope = (both(x + 1e-5 * direction)[0] - both(x - 1e-5 * direction)[0]) / 2e-5
    assert abs(slope) > 0
    close(both(x)[1], slope, 1e-5)


@pytest.mark.slow
def test_mlfa_on_a_very_wide_panel():
    check_under_vmap(statistic("mlfa", True), simulated(20, 1024)[None])
