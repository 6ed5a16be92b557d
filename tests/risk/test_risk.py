import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.stats
import statsmodels.api as sm
from arch import arch_model
from statsmodels.regression.rolling import RollingOLS
from statsmodels.tsa.statespace.mlemodel import MLEModel

import jaxfactor as jf
from tests.data import close, labelled, real, simulated

RNG = np.random.default_rng(0)
FACTORS = labelled(RNG.normal(0.3, 2, (120, 2)), "F")
RETURNS = labelled(FACTORS.to_numpy() @ RNG.normal(1, 0.5, (2, 15)) + RNG.normal(size=(120, 15)))
WEIGHTS = pd.Series(RNG.normal(0.1, 0.1, 15), RETURNS.columns)


@pytest.fixture(scope="module")
def model():
    return jf.time_series_model(RETURNS, FACTORS)


def dense(model):
    return model.loadings @ model.factor_covariance @ model.loadings.T + np.diag(
        model.residual_variance
    )


@pytest.mark.parametrize("thresholded", [False, True])
def test_the_factored_covariance_equals_the_dense_one(model, thresholded):
    expected, risk = dense(model), jf.covariance(model)
    if thresholded:
        correlation, deviation = model.residuals(RETURNS).corr(), np.sqrt(model.residual_variance)
        kept = correlation.where(correlation.abs() >= 0.15, 0) - np.eye(15)
        expected += kept * np.outer(deviation, deviation)
        expected = 0.8 * expected + 0.2 * np.trace(expected) / 15 * np.eye(15)
        risk = jf.covariance(model, RETURNS, threshold=0.15, shrinkage=0.2)
    close(risk.dense(), expected)
    close(risk.multiply(WEIGHTS[::-1]), expected @ WEIGHTS)
    close(risk.solve(WEIGHTS), np.linalg.solve(expected, WEIGHTS))
    close(risk.log_determinant(), np.linalg.slogdet(expected)[1])
    root = risk.root(np.eye(15))
    close(root @ root.T, expected)
    close(risk.correlation(), expected / np.sqrt(np.outer(np.diag(expected), np.diag(expected))))


def test_optimal_weights(model):
    least, best = np.linalg.solve(dense(model), np.column_stack([np.ones(15), RETURNS.mean()])).T
    close(jf.minimum_variance_weights(model), least / least.sum())
    with pytest.warns(jf.FactorWarning, match="net short"):
        close(jf.tangency_weights(model), best / -best.sum())
    close(jf.tangency_weights(model, -RETURNS.mean()), best / best.sum())


def test_risk_and_its_contributions(model):
    benchmark = pd.Series({"A0": 0.5, "A1": 0.5})
    active = WEIGHTS.sub(benchmark, fill_value=0)[RETURNS.columns]
    risk = jf.portfolio_risk(model, WEIGHTS[::-1], benchmark=benchmark, level=0.99)
    law = scipy.stats.norm(RETURNS.mean() @ active, np.sqrt(active @ dense(model) @ active))
    tail = law.expect(ub=law.ppf(0.01), conditional=True)
    totals = {"volatility": law.std(), "value_at_risk": -law.ppf(0.01), "expected_shortfall": -tail}
    for name, total in totals.items():
        by_factor = getattr(risk, f"{name}_by_factor").sum() + getattr(risk, f"{name}_specific")
        close(
            [getattr(risk, name), by_factor, getattr(risk, f"{name}_by_asset").sum()],
            [total] * 3,
            1e-7,
        )
    history = jf.portfolio_risk(model, pd.DataFrame([active, 2 * active], ["May", "June"]))
    close(history.volatility["June"], 2 * law.std())


def test_a_weight_on_an_unknown_asset_is_named(model):
    with pytest.raises(ValueError, match="model lacks: XYZ"):
        jf.portfolio_risk(model, {"A0": 0.5, "XYZ": 0.5})
    with pytest.warns(jf.FactorWarning):
        partial = jf.time_series_model(RETURNS.assign(A3=np.nan), FACTORS)
    with pytest.raises(ValueError, match="left out: A3"):
        jf.portfolio_risk(partial, WEIGHTS)


def test_unshocked_factors_move_by_their_conditional_mean(model):
    stress = jf.stress_test(model, {"F1": -10}, WEIGHTS)
    other = sm.OLS(FACTORS["F0"], sm.add_constant(FACTORS["F1"])).fit().params @ [1, -10]
    close(stress.portfolio_return, WEIGHTS @ model.loadings @ [other, -10])


def test_rolling_betas_match_statsmodels():
    returns = RETURNS.mask(RNG.random(RETURNS.shape) < 0.1)
    fit = jf.rolling_betas(returns, FACTORS, 30)
    peer = RollingOLS(returns["A2"], sm.add_constant(FACTORS), 30).fit()
    close(np.column_stack([fit.alpha["A2"], fit.loadings.xs("A2", level=1)]), peer.params)


def test_kalman_betas_match_statsmodels():
    returns, design = (
        RETURNS.mask(RNG.random(RETURNS.shape) < 0.1),
        sm.add_constant(FACTORS).to_numpy(),
    )
    scale = np.mean(design[:24] ** 2, axis=0)
    peer = MLEModel(
        returns["A2"].to_numpy(),
        3,
        initialization="known",
        constant=np.zeros(3),
        stationary_cov=np.diag(1e4 / scale),
    )
    peer["design"], peer["obs_cov"] = design.T[None], np.eye(1)
    peer["transition"], peer["selection"], peer["state_cov"] = (
        np.eye(3),
        np.eye(3),
        np.diag([0, 0.01, 0.01] / scale),
    )
    fit = jf.kalman_betas(returns, FACTORS, drift=0.1)
    ours = np.column_stack([fit.alpha["A2"], fit.loadings.xs("A2", level=1)])
    close(ours[23:], peer.ssm.filter().filtered_state.T[23:], 1e-8)


def test_garch_matches_arch_and_ewma_pandas():
    series = real("french/F-F_Research_Data_Factors.CSV").drop(columns="RF")["1963":]
    fit = jf.garch(series)
    for name in series:
        peer = arch_model(series[name], mean="Zero").fit(disp=False, tol=1e-12)
        close([fit.omega[name], fit.alpha[name], fit.beta[name]], peer.params, 1e-4)
        close(fit.variance[name], peer.conditional_volatility**2, 1e-4)
        close(fit.log_likelihood[name], peer.loglikelihood, 1e-8)
    close(jf.ewma_variance(series, 6), (series**2).ewm(halflife=6).mean().shift())


@pytest.mark.parametrize(("betas", "variances"), [("rolling", "ewma"), ("kalman", "garch")])
def test_forecasts_use_only_the_past_and_are_unbiased(betas, variances):
    options = {"betas": betas, "variances": variances}
    forecast = jf.forecast_risk(RETURNS, FACTORS, 24, **options)
    changed = [own.mul(np.where(np.arange(120) >= 100, 3, 1), axis=0) for own in (RETURNS, FACTORS)]
    date = RETURNS.index[100]
    close(
        jf.forecast_risk(*changed, 24, **options).at(date).dense(), forecast.at(100).dense(), 1e-13
    )
    volatility = forecast.volatility(WEIGHTS)
    close(volatility[date] ** 2, WEIGHTS @ forecast.at(date).multiply(WEIGHTS))
    bias = jf.bias_statistic(RETURNS @ WEIGHTS, volatility)
    close(bias.statistic, (RETURNS @ WEIGHTS / volatility).std())
    assert bias.lower < bias.statistic < bias.upper


@pytest.mark.usefixtures("x64")
@pytest.mark.slow
def test_gradients_through_observed_models_pricing_and_risk():
    x, f = simulated(60, 8, gaps=True), FACTORS.to_numpy()[:60]
    exposures, held = RNG.normal(size=(60, 8, 2)), np.full(8, 0.125)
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
