import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxfactor as jf
from tests.data import central_difference, close, simulated


@pytest.mark.slow
@pytest.mark.parametrize("rule", [jf.minimum_variance_weights, jf.tangency_weights])
def test_the_risk_model_and_bounded_weights_under_vmap_and_grad(x64, rule):
    x, direction = simulated(40, 16, gaps=True) + 0.5, simulated(40, 16, seed=1)

    @jax.jit
    def concentration(step):
        return jnp.sum(rule(jf.risk_model(x + step * direction), lower=0, upper=0.2 + step) ** 2)

    close(jax.grad(concentration)(0.0), central_difference(concentration, 0.0, 1.0, 1e-6), 1e-5)
    close(jax.vmap(concentration)(jnp.array([0.0, 0.1])), [concentration(0.0), concentration(0.1)])


@given(seed=st.integers(0, 999), unit=st.sampled_from([1e-4, 100.0]))
def test_the_risk_model_ignores_units_and_the_order_of_assets(seed, unit):
    x, order = simulated(40, 16, True, seed), np.random.default_rng(seed).permutation(16)
    dense = jf.covariance(jf.risk_model(x)).dense()
    close(
        jf.covariance(jf.risk_model(unit * x[:, order])).dense(), unit**2 * dense[order][:, order]
    )


def test_the_risk_model_is_near_the_truth_with_new_listings_and_a_stale_price():
    rng = np.random.default_rng(0)
    betas, noise = rng.normal(1, 0.4, (128, 1)), rng.uniform(1, 2, 128)
    x = rng.normal(size=(120, 1)) @ betas.T + noise * rng.normal(size=(120, 128))
    x[:-4, :10], x[:, 10] = np.nan, 1e-6 * x[:, 10]
    model, truth = jf.risk_model(x), betas @ betas.T + np.diag(noise**2)
    assert np.median(model.total_variance / np.diag(truth)) == pytest.approx(1, abs=0.15)
    assert model.residual_variance.min() > 0.03 * np.median(model.residual_variance)
    close(np.nanmean(model.fitted()[:, 11:], axis=0), x[:, 11:].mean(axis=0))
    with pytest.warns(jf.FactorWarning, match="under 24 periods"):
        assert np.abs(jf.minimum_variance_weights(model)[:10]).max() < 0.05
