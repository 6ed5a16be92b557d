import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfactor as jf
from tests.data import ESTIMATORS, check_gradient, close, simulated, slow_but_for
from tests.support.risk import FACTORS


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


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.slow
def test_wide_with_gaps_and_rank_deficient(name):
    gappy = simulated(20, 256, gaps=True)
    gappy[:, 5] = gappy[7] = np.nan
    left, values, right = np.linalg.svd(simulated(20, 256), full_matrices=False)
    low_rank = left[:, :12] * values[:12] @ right[:12]
    check_under_vmap(statistic(name, False), np.stack([gappy, simulated(20, 256), low_rank]))


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("name", slow_but_for(["hfa"], ESTIMATORS))
def test_tall_in_forward_mode(name):
    x = simulated(70, 48, seed=1)
    direction = np.random.default_rng(5).normal(size=x.shape)
    both = jax.jit(lambda at: jax.jvp(statistic(name, True), (at,), (direction,)))
    slope = (both(x + 1e-5 * direction)[0] - both(x - 1e-5 * direction)[0]) / 2e-5
    assert abs(slope) > 0
    close(both(x)[1], slope, 1e-5)


@pytest.mark.usefixtures("x64")
@pytest.mark.slow
def test_the_gradient_of_a_batch_of_hfa_x():
    panels = np.stack([simulated(20, 256, seed=seed) for seed in range(2)])
    batch, direction = (
        jax.vmap(statistic("hfa_x", True)),
        np.random.default_rng(5).normal(size=panels.shape),
    )
    check_gradient(lambda x: jnp.sum(batch(x)), panels, direction, 1e-5)


@pytest.mark.usefixtures("x64")
@pytest.mark.slow
def test_mlfa_on_a_very_wide_panel():
    check_under_vmap(statistic("mlfa", True), simulated(20, 1024)[None])


@pytest.mark.usefixtures("x64")
@pytest.mark.slow
def test_gradients_through_observed_models_pricing_and_risk():
    rng = np.random.default_rng(100)
    x, f = simulated(60, 8, gaps=True), FACTORS.to_numpy()[:60]
    exposures, held = rng.normal(size=(60, 8, 2)), np.full(8, 0.125)
    x[:, :3] = simulated(60, 3)

    def statistics(step):
        moved = x + step * np.cos(np.arange(480)).reshape(60, 8)
        model = jf.time_series_model(moved, f + step, half_life=20 + step)
        parts = [
            jf.portfolio_risk(model, held + step).expected_shortfall,
            jf.minimum_variance_weights(jf.covariance(model, shrinkage=0.2 + step)),
            jf.cross_section_model(moved, exposures + step, standardize=True).factors,
            jf.time_series_model(moved, f, robust=True, huber=1.3 + step).loadings,
            jf.kalman_betas(moved, f, drift=0.1 + step).log_likelihood,
            jf.garch(moved[:, :1] * np.linspace(1, 3, 60)[:, None]).forecast,
            jf.grs_test(moved[:, :3], f).p_value,
            jf.discount_factor(moved[:, :3], "kns", l1=0.01 + step, l2=1 + step).sharpe,
            jf.simulate.large_n(jax.random.key(0), 9, 5, rho=0.3 + step).returns,
        ]
        return jnp.stack([jnp.sum(jnp.sin(jnp.where(jnp.isnan(part), 0, part))) for part in parts])

    @jax.jit
    def with_slopes(step):
        values, pull = jax.vjp(statistics, step)
        return values, jax.lax.map(lambda row: pull(row)[0], jnp.eye(len(values)))

    expected = (with_slopes(1e-5)[0] - with_slopes(-1e-5)[0]) / 2e-5
    assert (np.abs(expected) > 0).all()  # A part that failed is all NaN, and so has no slope.
    np.testing.assert_allclose(with_slopes(0.0)[1], expected, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("name", ["rp_pca", "apc_x", "hfa"])
def test_second_derivatives(name):
    x, direction = simulated(30, 40), np.random.default_rng(0).normal(size=(30, 40))

    def statistic(step):
        return jnp.sum(jnp.sin(getattr(jf, name)(x + step * direction, 2, balanced=True).loadings))

    both = jax.jit(lambda at: jax.jvp(jax.grad(statistic), (at,), (1.0,)))
    close(both(0.0)[1], (both(1e-5)[0] - both(-1e-5)[0]) / 2e-5, 1e-5)
