"""What holds for every estimator: invariances, conventions and transformations."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import jaxfactor as jf
from tests.data import ESTIMATORS, close, simulated, slow_but_for

every = pytest.mark.parametrize("name", ESTIMATORS)
both = pytest.mark.parametrize("gaps", [False, True])


@both
@given(seed=st.integers(0, 999), power=st.integers(-8, 8))
@example(seed=701, power=3)
@every
@pytest.mark.filterwarnings("ignore:Heywood case")  # A few draws are such, and must agree too.
def test_units_and_asset_order_do_not_matter(name, gaps, seed, power):
    x, fit = simulated(gaps=gaps, seed=seed), getattr(jf, name)
    order = np.random.default_rng(seed).permutation(x.shape[1])
    model, other = fit(x, 2), fit(x[:, order] * 10.0**power, 2)
    close(other.fitted() / 10.0**power, model.fitted()[:, order], 1e-7)
    close(other.r_squared, model.r_squared[order], 1e-7)
    np.testing.assert_array_equal(other.heywood_periods, model.heywood_periods)
    assert (np.sum(other.factors * model.factors, axis=0) > 0).all()


@every
def test_conventions(name):
    x = simulated()
    model = getattr(jf, name)(x, 2)
    close(x @ model.factor_weights, model.factors, 1e-7)
    close(model.residuals(x).mean(axis=0) + 1, np.ones(256))
    close(model.factor_mean, model.factors.mean(axis=0))
    if name == "mlfa":
        close(model.factor_covariance, np.eye(2))
        return
    columns = model.factor_weights if "pca" in name else model.factors
    close(columns.T @ columns, np.eye(2))
    assert ((model.factor_mean if "pca" in name else model.loadings.sum(axis=0)) > 0).all()
    close(model.residual_variance, (model.residuals(x) ** 2).sum(axis=0) / 27)


@pytest.mark.slow
@every
def test_no_factors_gives_the_means(name):
    x = simulated(gaps=True)
    model = getattr(jf, name)(x, 0)
    assert model.factors.shape == (30, 0)
    close(model.alpha, np.nanmean(x, axis=0))


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("name", slow_but_for(["hfa"], ESTIMATORS))
def test_a_batch_equals_single_fits_and_one_bad_panel_spoils_no_other(name):
    panels = np.stack([simulated(gaps=True, seed=seed) for seed in range(4)])
    panels[1, 3, 4], panels[2] = np.inf, np.nan
    batch = jax.jit(jax.vmap(lambda x: getattr(jf, name)(x, 2)))(panels)
    assert batch.status.tolist() == [0, jf.Status.NOT_FINITE, jf.Status.TOO_LITTLE_DATA, 0]
    assert np.isnan(batch.factors[1:3]).all()
    for i in (0, 3):
        close(batch.loadings[i], getattr(jf, name)(panels[i], 2).loadings, 1e-7)


@pytest.mark.slow
@every
def test_lowers_for_cuda_with_no_callback(name):
    def loss(x):
        return jnp.sum(getattr(jf, name)(x, 2).residual_variance)

    panels = jax.ShapeDtypeStruct((2, 30, 1100), jnp.float32)
    exported = jax.export.export(jax.jit(jax.vmap(loss)), platforms=["cuda"])(panels)
    text = exported.mlir_module()
    targets = re.findall(r"custom_call @(\w+)", text)
    assert targets  # The decompositions are custom calls too.
    assert [target for target in targets if "callback" in target] == []
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert products
    unrounded = "HIGHEST|lhs_precision_type = f32, rhs_precision_type = f32"
    assert [line for line in products if not re.search(unrounded, line)] == []
