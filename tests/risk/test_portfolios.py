"""Bounded weights, `risk_model`, holdout risk and backtests of rules."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import jaxfactor as jf
from tests.data import central_difference, close, labelled, simulated

RETURNS = labelled(simulated(60, 16))


def by_scipy(loss, lower, upper, size):
    invested = {"type": "eq", "fun": lambda w: w.sum() - 1}
    options = {"ftol": 1e-15, "maxiter": 1000}
    start, bounds = np.full(size, 1 / size), [(lower, upper)] * size
    return minimize(loss, start, bounds=bounds, constraints=invested, options=options).x


@given(
    seed=st.integers(0, 999),
    bounds=st.sampled_from([(0, None), (0, 0.1), (-0.02, 0.08), (None, 0.07)]),
)
def test_bounded_weights_match_scipy(seed, bounds):
    x = simulated(60, 16, seed=seed, noise=0.5) + 0.3
    model = jf.pca(x, 2)
    dense, means = jf.covariance(model).dense(), x.mean(axis=0)
    close(
        jf.minimum_variance_weights(model, *bounds),
        by_scipy(lambda w: w @ dense @ w, *bounds, 16),
        1e-4,
    )
    expected = by_scipy(lambda w: -(w @ means) / np.sqrt(w @ dense @ w), *bounds, 16)
    close(jf.tangency_weights(model, None, *bounds), expected, 1e-4)


def test_bounds_by_label_loose_bounds_and_impossible_ones():
    model = jf.pca(RETURNS, 2)
    weights = jf.minimum_variance_weights(model, {"A3": 0.5}, pd.Series({"A1": -0.2}))
    close(weights[["A3", "A1"]], [0.5, -0.2])
    close(jf.minimum_variance_weights(model, -np.inf, 9), jf.minimum_variance_weights(model))
    close(jf.minimum_variance_weights(model, 0, 1 / 16), np.full(16, 1 / 16))
    with pytest.raises(ValueError, match=r"between 0 and 0\.8, not to one"):
        jf.minimum_variance_weights(model, 0, 0.05)
    with pytest.raises(ValueError, match="lower is above upper for A3"):
        jf.minimum_variance_weights(model, {"A3": 0.5}, 0.4)
    with pytest.raises(ValueError, match="none within the bounds is positive"):
        jf.tangency_weights(model, -np.ones(16), lower=0)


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


def test_holdout_volatility_is_that_of_a_loop_over_folds():
    def by_numpy(past):
        weights = np.linalg.solve(np.cov(np.asarray(past).T), np.ones(16))
        return weights / weights.sum()

    def by_jax(past):
        weights = jnp.linalg.solve(jnp.cov(past.T), jnp.ones(16))
        return weights / weights.sum()

    x = RETURNS.to_numpy()
    earned = [x[fold] @ by_numpy(np.delete(x, fold, 0)) for fold in np.split(np.arange(60), 5)]
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        for rule in (by_numpy, by_jax):
            close(jf.holdout_volatility(rule, RETURNS), np.std(earned, ddof=1))
    with pytest.raises(ValueError, match="one weight for each of the 16"):
        jf.holdout_volatility(lambda past: past.sum(axis=1), RETURNS)


@pytest.mark.parametrize(
    ("rule", "options"), [("minimum_variance", {}), ("tangency", {"lower": 0})]
)
def test_a_backtest_of_a_rule_is_a_loop(rule, options):
    returns = RETURNS + 0.5
    returns.iloc[44:, 2] = np.nan
    with pytest.warns(jf.FactorWarning, match="Held 1 asset .* earned nothing: A2"):
        result = jf.backtest(jf.apc, returns, 40, rule=rule, hold=6, cost=0.1, k=2, **options)
    x, last, net, ratios = returns.to_numpy(), 0, [], []
    for end in range(40, 60, 6):
        model = jf.apc(x[end - 40 : end], 2)
        model = replace(model, residual_variance=model.residual_variance + 0 * x[end - 1])
        weights = getattr(jf, f"{rule}_weights")(model, **options)
        close(result.weights.loc[returns.index[end]], weights, 1e-7)
        gross = np.nan_to_num(x[end : end + 6]) @ weights
        ratios += list(gross / jf.portfolio_risk(model, weights).volatility)
        net += [gross[0] - 0.1 * np.abs(weights - last).sum(), *gross[1:]]
        last = weights
    close(result.returns, net, 1e-7)
    close([result.volatility, result.bias], [np.std(net, ddof=1), np.std(ratios, ddof=1)], 1e-7)
    assert result.returns.index.equals(returns.index[40:])
    assert f"{np.std(net, ddof=1) * 12**0.5:.4g}" in result.summary().partition("year of 12")[2]


def test_a_function_that_gives_weights_and_a_grid_of_bounds():
    result = jf.backtest(lambda past: jnp.ones_like(past[0]) / 16, RETURNS, 40, hold=3)
    close(result.returns, RETURNS.mean(axis=1)[40:])
    assert (result.turnover.iloc[0], result.mean_turnover) == (1, 0)
    swept = jf.backtest(
        jf.pca, RETURNS, 55, rule="minimum_variance", k=1, grid={"upper": [1 / 16, 1]}
    )
    close(swept.returns[1 / 16], RETURNS.mean(axis=1)[55:])
    with pytest.raises(ValueError, match="need a rule"):
        jf.backtest(jf.pca, RETURNS, 40, k=1, hold=3)


def test_a_rule_that_fails_on_one_fold_is_not_rerun_on_arrays():
    returns = labelled(simulated(40, 6))

    def rule(past):
        if isinstance(past, pd.DataFrame) and returns.index[-1] not in past.index:
            raise KeyError("the last date")
        return 1 / past.std(axis=0)

    with pytest.raises(KeyError, match="the last date"):
        jf.holdout_volatility(rule, returns)
