from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfactor as jf
from tests.data import check_gradient, close, labelled
from tests.support.latent_inference import FACTORS, GAPS, RETURNS, WEIGHTS

FRAME = labelled(RETURNS)
both = pytest.mark.parametrize(
    "function",
    [jf.standard_errors, lambda *given, **options: jf.spanning_test(FACTORS, *given, **options)],
    ids=["standard_errors", "spanning_test"],
)


@both
def test_a_model_that_is_not_latent_is_refused(function):
    with pytest.raises(ValueError, match=r"must be a latent one.*'time_series'.*loadings_se"):
        function(jf.time_series_model(RETURNS, FACTORS), RETURNS)
    with pytest.raises(TypeError, match="must be a FactorModel"):
        function(FACTORS, RETURNS)


@both
def test_other_weights_than_the_fits_are_refused(function):
    model = jf.pca(RETURNS, 2, period_weights=WEIGHTS)
    with pytest.raises(ValueError, match="fitted with period_weights or a half_life"):
        function(model, RETURNS)
    for fit, weights in ((model, WEIGHTS[::-1]), (jf.pca(RETURNS, 2), WEIGHTS)):
        with pytest.raises(ValueError, match="period_weights must be those"):
            function(fit, RETURNS, period_weights=weights)
    assert function(model, RETURNS, period_weights=7 * WEIGHTS).status == jf.Status.OK


@both
def test_other_returns_than_the_fits_are_refused(function):
    model, with_gap = jf.pca(FRAME, 2), FRAME.copy()
    with_gap.iloc[5, 7] = np.nan
    with pytest.raises(ValueError, match="the gaps differ: A7"):
        function(model, with_gap)
    for other in (FRAME / 100, FRAME - 0.3, RETURNS[::-1]):
        with pytest.raises(ValueError, match="same units and order"):
            function(model, other)


def test_what_the_model_left_out_is_nan_and_changes_nothing():
    returns = FRAME.copy()
    returns.iloc[3:, 0] = returns.iloc[-1] = np.nan
    with pytest.warns(jf.FactorWarning, match="Left out"):
        errors = jf.standard_errors(jf.pca(returns, 2), returns)
    rest = returns.iloc[:-1, 1:]
    wanted = jf.standard_errors(jf.pca(rest, 2), rest)
    close(errors.common, wanted.common.reindex_like(returns))
    assert list(errors.factors) == list(errors.loadings) == ["F1", "F2"]
    close(errors.to_frame(), errors.loadings)


def test_the_model_sets_the_dates_of_the_observed_factors():
    model, observed = jf.pca(FRAME, 2), labelled(FACTORS.copy(), "M")
    with pytest.warns(jf.FactorWarning, match="observed"):
        test = jf.spanning_test(observed.iloc[30:], model, FRAME)
    observed.iloc[:30] = np.nan
    close(test.p_value, jf.spanning_test(observed, model, FRAME).p_value)
    assert list(test.to_frame().index) == ["M0", "M1"]


def test_a_doubtful_fit_is_warned_of_again():
    with pytest.warns(jf.FactorWarning, match="max_iter"):
        model = jf.pca(GAPS, 2, max_iter=1)
    with pytest.warns(jf.FactorWarning, match="take the fit to be sound"):
        assert jf.standard_errors(model, GAPS).status == jf.Status.MAX_ITER


@pytest.mark.slow
def test_in_a_batch_a_mismatch_is_a_status_that_spoils_no_other(x64):
    model = jf.pca(RETURNS, 2)
    found = jax.jit(jax.vmap(lambda x: jf.standard_errors(model, x)))(
        jnp.stack([RETURNS, 2 * RETURNS])
    )
    assert list(found.status) == [jf.Status.OK, jf.Status.NOT_ITS_SAMPLE]
    close(found.common[0], jf.standard_errors(model, RETURNS).common)
    assert np.isnan(found.common[1]).all()


@pytest.mark.slow
def test_gradients_pass_through_the_fit_and_the_gaps(x64):
    def total(returns):
        model = jf.apc(returns, 2)
        errors, test = jf.standard_errors(model, returns), jf.spanning_test(FACTORS, model, returns)
        return errors.common.mean() + test.p_value.sum()

    check_gradient(total, GAPS, RETURNS[::-1], 1e-6)


def test_no_matrix_of_the_assets_is_formed():
    def everything(returns, observed):
        model = jf.apc(returns, 2)
        return jf.standard_errors(model, returns), jf.spanning_test(observed, model, returns)

    program = str(jax.make_jaxpr(everything)(jnp.zeros((30, 777)), jnp.zeros((30, 2))))
    assert "30,777" in program
    assert "777,777" not in program


@both
def test_an_asset_that_takes_over_a_factor_is_told_of(function):
    returns = RETURNS.copy()
    returns[:, 0] += 8 * RETURNS.std() * np.random.default_rng(0).normal(size=len(returns))
    with pytest.warns(jf.FactorWarning, match="One asset makes up.*standardize=True"):
        assert function(jf.pca(returns, 2), returns).status == jf.Status.DOMINANT_ASSET
    assert function(jf.pca(returns, 2, standardize=True), returns).status == jf.Status.OK


@both
def test_a_period_that_was_fitted_exactly_is_refused(function):
    model = jf.hfa(RETURNS, 2)
    variance = model.period_variance * np.r_[1e-4, np.ones(len(RETURNS) - 1)]
    with pytest.raises(ValueError, match="One period has most of the fit's weight"):
        function(replace(model, period_variance=variance), RETURNS)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_mlfa_knows_its_own_returns(dtype):
    returns = RETURNS.astype(dtype)
    model = jf.mlfa(returns, 2)
    assert jf.standard_errors(model, returns).status == jf.Status.OK
    for other in (returns + 0.05 * returns.std(), 1.2 * returns):
        with pytest.raises(ValueError, match="same units and order"):
            jf.standard_errors(model, other)


@pytest.mark.parametrize("filled", [0, -0.1])
def test_a_closed_day_that_was_filled_in_is_not_tested(filled):
    returns, observed = RETURNS.copy(), FACTORS.copy()
    returns[5], observed[5] = filled, np.nan
    model = jf.pca(returns, 2)
    test = jf.spanning_test(FACTORS, model, returns)
    close(test.p_value, jf.spanning_test(observed, model, returns).p_value)
    assert list(test.periods) == [len(returns) - 1] * 2


def test_r_squared_is_that_of_a_plain_regression_on_the_factors():
    model = jf.pca(GAPS, 2)
    squares = np.linalg.lstsq(np.c_[np.ones(len(GAPS)), model.factors], FACTORS)[1]
    wanted = 1 - squares / len(GAPS) / FACTORS.var(axis=0)
    close(jf.spanning_test(FACTORS, model, GAPS).r_squared, wanted)
