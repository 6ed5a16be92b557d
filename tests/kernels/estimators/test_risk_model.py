import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxfactor as jf
from tests.data import check_gradient, close, real, simulated


@pytest.mark.slow
@pytest.mark.parametrize("rule", [jf.minimum_variance_weights, jf.tangency_weights])
def test_the_risk_model_and_bounded_weights_under_vmap_and_grad(x64, rule):
    x, direction = simulated(40, 16, gaps=True) + 0.5, simulated(40, 16, seed=1)

    def concentration(step):
        return jnp.sum(rule(jf.risk_model(x + step * direction), lower=0, upper=0.2 + step) ** 2)

    single = check_gradient(concentration, 0.0, 1.0, 1e-5, step=1e-6)
    close(jax.jit(jax.vmap(concentration))(jnp.array([0.0, 0.1])), [single(0.0), single(0.1)])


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
    with pytest.warns(jf.FactorWarning, match="often unchanged.*: position 10\\."):
        model, truth = jf.risk_model(x), betas @ betas.T + np.diag(noise**2)
    assert np.median(model.total_variance / np.diag(truth)) == pytest.approx(1, abs=0.15)
    assert model.residual_variance.min() > 0.03 * np.median(model.residual_variance)
    close(np.nanmean(model.fitted()[:, 11:], axis=0), x[:, 11:].mean(axis=0))
    with pytest.warns(jf.FactorWarning, match="under 24 periods"):
        assert np.abs(jf.minimum_variance_weights(model)[:10]).max() < 0.05


@pytest.mark.parametrize("least_rate", [0.2, -0.5])
def test_a_bill_is_quiet_even_if_its_rate_rounds_to_zero_and_a_stale_price_is_not(least_rate):
    rng, x = np.random.default_rng(0), 3 * simulated(60, 16)
    x[:, 0] = np.maximum(
        np.tile(np.repeat([least_rate, 0.1, least_rate, 0.3], 5), 3) + rng.normal(0, 0.02, 60), 0
    )
    x[:, 1] = np.tile([0, 0.1, 0, 0, -0.1], 12)
    with pytest.warns(jf.FactorWarning, match="often unchanged.*: position 1\\."):
        model = jf.risk_model(x)
    assert model.total_variance[0] ** 0.5 == pytest.approx(x[:, 0].std(), rel=0.2)
    assert model.residual_variance[1] > 0.2 * np.median(model.residual_variance)


@pytest.mark.slow
def test_equal_weights_get_their_true_risk_and_follow_a_change_of_regime():
    rng, even = np.random.default_rng(0), np.full(128, 1 / 128)
    betas = rng.uniform(0.5, 1.5, 128)
    panels = rng.normal(size=(60, 120, 1)) * betas + rng.normal(size=(60, 120, 128))

    def stated(scales):
        models = (jf.risk_model(x * scales) for x in panels)
        variance = np.mean([jf.portfolio_risk(x, even).volatility ** 2 for x in models])
        return np.sqrt(variance / (betas.mean() ** 2 + 1 / 128))

    assert stated(1) == pytest.approx(1, abs=0.05)
    assert stated(np.repeat([1, 2], 60)[:, None]) == pytest.approx(2, rel=0.15)


@pytest.mark.slow
def test_the_stale_stock_of_the_weekly_panel_is_not_bought():
    with pytest.warns(jf.FactorWarning, match="often unchanged.*BBT"):
        model = jf.risk_model(real("stocks/weekly_1618.csv")[:104])
    assert jf.minimum_variance_weights(model, lower=0)["BBT"] < 0.01


@pytest.mark.parametrize("moves", [[], [0.3, -0.3, 0.3], [0.2] * 3])
def test_a_stale_price_is_known_after_the_rate_is_subtracted(moves):
    x = 3 * simulated(60, 16)
    x[:, 1] = 0
    x[10 : 10 + 15 * len(moves) : 15, 1] = moves
    with pytest.warns(jf.FactorWarning, match="often unchanged.*: position 1\\."):
        model = jf.risk_model(x - np.linspace(0.001, 0.02, 60)[:, None])
    assert model.residual_variance[1] > 0.2 * np.median(model.residual_variance)


@pytest.mark.slow
@pytest.mark.parametrize("years", [("1933", "1941"), ("1995", "2004"), ("2010", "2015")])
def test_frenchs_bills_are_quiet_among_his_portfolios(years):
    rate = real("french/F-F_Research_Data_Factors.CSV")["RF"][years[0] : years[1]]
    panel = real("french/25_Portfolios_5x5.csv")[years[0] : years[1]].assign(RF=rate)
    assert 0.5 < jf.risk_model(panel).total_variance["RF"] ** 0.5 / rate.std() < 2


@pytest.mark.slow
def test_a_long_history_is_no_staler_and_a_half_life_sets_the_speed():
    rng, even = np.random.default_rng(0), np.full(16, 1 / 16)
    x = rng.normal(size=(4000, 1)) + rng.normal(size=(4000, 16))
    x[-50:] *= 3
    long, short, slow, quick = (
        jf.portfolio_risk(jf.risk_model(past, half_life=half_life), even).volatility
        for past, half_life in ((x, None), (x[-252:], None), (x, 2000), (x, 10))
    )
    assert long == pytest.approx(short, rel=0.15)
    assert slow == pytest.approx((x @ even).std(), rel=0.1)
    assert quick == pytest.approx((x[-30:] @ even).std(), rel=0.2)


@pytest.mark.slow
def test_few_assets_with_a_long_history_get_the_samples_risk_in_any_portfolio():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(5000, 8)) @ (rng.normal(size=(8, 8)) + 2 * np.eye(8))
    dense = jf.covariance(jf.risk_model(x, half_life=1e5)).dense()
    ratios = np.linalg.eigvals(np.linalg.solve(np.cov(x.T), dense)).real ** 0.5
    assert ratios.min() > 0.8
    assert ratios.max() < 1.25


@pytest.mark.parametrize("price", [3, 6])
def test_a_wide_tick_is_no_stale_price(price):
    rng = np.random.default_rng(0)
    x = rng.normal(0, 0.012, (120, 1)) + rng.normal(0, 0.02, (120, 128))
    prices = np.round(price * np.exp(np.cumsum(rng.normal(0, 0.0045, 121))), 2)
    x[:, 0] = np.diff(prices) / prices[:-1]
    assert jf.risk_model(x).total_variance[0] ** 0.5 == pytest.approx(x[:, 0].std(), rel=0.25)
