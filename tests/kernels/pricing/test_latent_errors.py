import numpy as np
import pytest

import jaxfactor as jf
from tests.data import close, slow_but_for
from tests.support.latent_inference import (
    GAPS,
    RETURNS,
    WEIGHTS,
    corrected_errors,
    large_sample_errors,
)

FIELDS = ("factors", "loadings", "common")


@pytest.mark.parametrize(("weights", "lags"), [(None, None), (WEIGHTS, 2)])
def test_against_numpy(weights, lags):
    model = jf.pca(RETURNS, 2, period_weights=weights)
    found = jf.standard_errors(model, RETURNS, lags=lags, period_weights=weights)
    wanted = corrected_errors(
        model, RETURNS, np.ones(120) if weights is None else weights, lags or 4
    )
    for name in FIELDS:
        close(getattr(found, name), getattr(wanted, name))


@pytest.mark.parametrize("name", slow_but_for(["pca"], ["pca", "rp_pca", "apc_em", "mlfa"]))
def test_with_gaps_they_are_bais_sandwiches_and_a_little_more(name):
    model = getattr(jf, name)(GAPS, 2)
    precision = 1 / model.residual_variance if name == "mlfa" else 1
    found, plain = jf.standard_errors(model, GAPS), large_sample_errors(model, GAPS, precision, 4)
    for field in FIELDS:
        # Each regression spends about 3% of its cells, and a leverage is at most a few times that.
        ratios = getattr(found, field) / getattr(plain, field)
        assert 1 < np.median(ratios) < 1.1
        assert 0.9 < ratios.min() < ratios.max() < 1.4


def test_the_weights_of_the_assets_are_read_from_the_model():
    weights = np.exp(np.random.default_rng(0).normal(size=80))
    model = jf.pca(RETURNS, 2, asset_weights=weights)
    found = jf.standard_errors(model, RETURNS).factors
    assert 1 < np.median(found / large_sample_errors(model, RETURNS, weights, 4).factors) < 1.15
    assert np.median(found / large_sample_errors(model, RETURNS, 1, 4).factors) > 1.3


def test_a_rotation_or_a_scaling_leaves_the_common_errors():
    model = jf.pca(GAPS, 2)
    wanted = jf.standard_errors(model, GAPS)
    for turned in (model.rescale("variance").varimax(), model.rescale("factors")):
        close(jf.standard_errors(turned, GAPS).common, wanted.common)
    swapped = model.procrustes(-model.loadings[:, ::-1])
    close(jf.standard_errors(swapped, GAPS).factors, wanted.factors[:, ::-1])


@pytest.mark.parametrize("unit", [1e-4, 100])
def test_units_and_float32(unit):
    wanted = jf.standard_errors(jf.pca(GAPS, 2), GAPS)
    for dtype, tol in ((np.float64, 1e-7), (np.float32, 1e-3)):
        returns = (unit * GAPS).astype(dtype)
        found = jf.standard_errors(jf.pca(returns, 2), returns)
        assert found.common.dtype == dtype
        close(found.common / unit, wanted.common, tol)
        close(found.loadings, wanted.loadings, tol)


def test_demeaned_returns_have_the_same_errors_of_loadings():
    demeaned = RETURNS - RETURNS.mean(axis=0)
    model = jf.pca(demeaned, 2)
    found, wanted = (
        jf.standard_errors(model, demeaned),
        corrected_errors(model, demeaned, np.ones(120), 4),
    )
    close(found.factors, wanted.factors)
    close(found.loadings, jf.standard_errors(jf.pca(RETURNS, 2), RETURNS).loadings)


@pytest.mark.slow
def test_a_wide_panels_factors_are_covered_although_the_noise_moves():
    """Bai's errors shrink with more assets, but what uneven noise does to the factors does not."""
    rng, missed = np.random.default_rng(0), []
    for _ in range(10):
        factors = rng.normal(size=(30, 1))
        noise = 2 * rng.uniform(0.5, 1.5, (30, 1)) * rng.normal(size=(30, 2000))
        returns = factors * rng.normal(1, 0.5, 2000) + noise
        model = jf.pca(returns, 1)
        error = np.abs(model.factors - factors @ np.linalg.lstsq(factors, model.factors)[0])
        both = jf.standard_errors(model, returns), large_sample_errors(model, returns, 1, 0)
        missed.append([np.mean(error > 1.96 * x.factors) for x in both])
    ours, plain = np.mean(missed, axis=0)
    assert ours < 0.08 < 0.15 < plain


def test_no_factors_have_no_errors():
    errors = jf.standard_errors(jf.pca(RETURNS, 0), RETURNS)
    assert errors.factors.shape == (120, 0)
    assert not errors.common.any()
