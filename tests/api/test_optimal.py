import jax
import jax.flatten_util
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxfactor as jf
from tests.data import central_difference, close
from tests.support.mandates import by_cvxpy, loss, problem
from tests.support.portfolios import RETURNS

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
SECTORS = pd.Series(np.tile(["oil", "tech", "bank", "food"], 4), RETURNS.columns)


@pytest.mark.parametrize("seeds", [range(40), pytest.param(range(40, 400), marks=pytest.mark.slow)])
def test_the_weights_are_cvxpys(seeds):
    solved = 0
    for seed in seeds:
        risk, options = problem(seed)
        if (expected := by_cvxpy(risk, options)) is None:
            with pytest.raises(ValueError, match="no such portfolio"):
                jf.optimal_weights(risk, **options)
            continue
        weights = jf.optimal_weights(risk, **options)
        levels = weights @ options["exposures"]
        assert (levels >= options["exposure_lower"] - 1e-7).all()
        assert (levels <= options["exposure_upper"] + 1e-7).all()
        # Where the loss is nearly flat, cvxpy's own weights can be the worse.
        is_better = loss(risk, options, weights) < loss(risk, options, expected)
        solved += np.abs(weights - expected).max() < 1e-6
        assert is_better or np.abs(weights - expected).max() < 1e-6, seed
    assert solved > 0.8 * len(seeds)


@jax.jit
def solve(risk, options):
    return jf.optimal_weights(risk, **options)


@given(seed=st.sampled_from([0, 1, 3, 5, 7, 8]), unit=st.sampled_from([1e-2, 100.0]))
def test_units_and_the_order_of_assets_do_not_matter(x64, seed, unit):
    risk, options = problem(seed)
    order = np.random.default_rng(seed).permutation(16)
    moved = {x: y[order] if np.shape(y)[:1] == (16,) else y for x, y in options.items()}
    moved |= {name: unit * moved[name] for name in ("means", "cost")}
    moved["risk_aversion"] /= unit
    scaled = jf.FactorCovariance(
        unit * risk.loadings[order], np.eye(3), unit**2 * risk.residual_variance[order]
    )
    np.testing.assert_allclose(solve(scaled, moved), solve(risk, options)[order], atol=1e-8)


def test_labels_for_sectors_limits_and_holdings():
    model, means = jf.pca(RETURNS, 2), RETURNS.mean()
    terms = {"cost": 0.02, "lower": 0, "risk_aversion": 0.5}
    limits = {"exposure_lower": {"bank": 0.4}, "exposure_upper": pd.Series({"oil": 0.05})}
    weights = jf.optimal_weights(
        model, means[::-1], previous={"A0": 1}, exposures=SECTORS[::-1], **limits, **terms
    )
    expected = jf.optimal_weights(
        jf.pca(RETURNS.to_numpy(), 2),
        means.to_numpy(),
        previous=np.eye(16)[0],
        exposures=np.tile(np.eye(4), (4, 1)),
        exposure_lower=[np.nan, np.nan, 0.4, -np.inf],
        exposure_upper=[0.05, np.nan, np.nan, np.nan],
        **terms,
    )
    close(weights, expected)
    assert weights.groupby(SECTORS).sum()["bank"] >= 0.4 - 1e-12
    close(jf.optimal_weights(model), jf.minimum_variance_weights(model))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (
            {"exposure_lower": {"oil": 0.6, "tech": 0.5, "bank": 0}},
            "none has oil .* and tech from 0.5 to inf.$",
        ),
        ({"exposure_lower": 0.2, "exposure_upper": {"food": 0.1}}, "above exposure_upper for food"),
        ({"exposure_upper": {"gas": 0.1}}, "names gas, but the exposures are bank, food"),
        ({"exposure_upper": 1, "budget": -1}, "between 0 and inf, not to -1"),
        ({"exposure_upper": 1, "means": {"A0": 1.0}}, "means is missing for A1"),
        ({"exposure_upper": 1, "previous": {"XYZ": 1.0}}, "model lacks: XYZ"),
        ({"exposure_upper": 1, "exposures": SECTORS[1:]}, "exposures is missing for A0"),
        ({"exposure_upper": 1, "cost": -1}, "cost must be"),
        ({}, "exposures needs exposure_lower"),
    ],
)
def test_an_error_names_its_cause(terms, message):
    with pytest.raises(ValueError, match=message):
        jf.optimal_weights(jf.pca(RETURNS, 2), **{"lower": 0, "exposures": SECTORS} | terms)


@pytest.mark.slow
def test_gradients_in_every_argument_and_a_batch_with_a_failure(x64):
    rng, model = np.random.default_rng(0), jf.covariance(jf.pca(RETURNS.to_numpy(), 2))
    terms = {
        "means": RETURNS.mean().to_numpy(),
        "risk_aversion": 0.5,
        "benchmark": np.full(16, 1 / 16),
        "previous": rng.dirichlet(np.ones(16)),
        "cost": np.full(16, 0.1),
        "budget": 1.0,
        "lower": np.zeros(16),
        "upper": np.full(16, 0.15),
        "exposures": rng.normal(size=(16, 3)),
        "exposure_lower": np.full(3, -0.05),
        "exposure_upper": np.full(3, 0.05),
    }
    at, unflatten = jax.flatten_util.ravel_pytree((model.loadings, model.residual_variance, terms))

    @jax.jit
    def weights(flat):
        loadings, variance, terms = unflatten(flat)
        return jf.optimal_weights(
            jf.FactorCovariance(loadings, model.factor_covariance, variance), **terms
        )

    found, direction = np.asarray(weights(at)), rng.normal(size=len(at))
    assert np.isclose(found, terms["previous"]).any()
    assert np.isclose(found, 0.15).any() or np.isclose(found, 0).any()
    assert np.isclose(np.abs(found @ terms["exposures"]), 0.05).any()
    close(
        jax.jit(jax.jacrev(weights))(at) @ direction,
        central_difference(weights, at, direction, 1e-7),
        1e-6,
    )
    impossible = jax.flatten_util.ravel_pytree(
        (
            model.loadings,
            model.residual_variance,
            terms | {"exposure_lower": np.full(3, 9.0), "exposure_upper": np.full(3, 10.0)},
        )
    )[0]
    batch = jax.vmap(weights)(jnp.stack([at, impossible]))
    close(batch[0], found)
    assert np.isnan(batch[1]).all()


def test_numbers_that_may_be_codes_are_warned_of():
    model, codes = jf.pca(RETURNS, 2), pd.Series(np.arange(16) % 4, RETURNS.columns, name="gics")
    with pytest.warns(jf.FactorWarning, match="gics holds a few whole numbers"):
        jf.optimal_weights(model, exposures=codes, exposure_upper=0.3)
    weights = jf.optimal_weights(
        model, exposures=codes.astype("category"), exposure_upper={2: 0.01}
    )
    assert weights[codes == 2].sum() <= 0.01 + 1e-12
