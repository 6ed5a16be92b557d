import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels.asset_pricing import TradedFactorModel
from sklearn.linear_model import Lasso
from statsmodels.multivariate.manova import MANOVA

import jaxfactor as jf
from tests.data import berndt, close, deciles, french, labelled, real, reference, simulated

RNG = np.random.default_rng(0)
FACTORS = labelled(RNG.normal(0.3, 1, (120, 2)), "F")
RETURNS = labelled(FACTORS.to_numpy() @ RNG.normal(1, 1, (2, 15)) + RNG.normal(size=(120, 15)))


def test_grs_and_standard_errors_match_r():
    data, expected = real("berndt/berndtInvest.csv"), reference()
    test = jf.grs_test(berndt().sub(data["RKFREE"], axis=0), data["MARKET"] - data["RKFREE"])
    for name, value in expected["grs_excess"].items():
        close(getattr(test, name), value)
    table = jf.alphas(berndt(), data["MARKET"], lags=4).to_frame()
    for ours, theirs in [("ols", "ols"), ("white", "white_hc0"), ("newey_west", "newey_west_lag4")]:
        close(table[f"se_{ours}"], list(expected["single_index"][f"alpha_se_{theirs}"].values()))


def test_grs_and_alphas_on_frenchs_portfolios_match_statsmodels():
    returns, factors = french()
    design = sm.add_constant(factors)
    joint = MANOVA(returns, design).mv_test([("alpha", np.eye(4)[:1])])
    expected = joint["alpha"]["stat"].loc[
        "Wilks' lambda", ["F Value", "Num DF", "Den DF", "Pr > F"]
    ]
    test = jf.grs_test(returns, factors)
    found = [test.statistic, test.df1, test.df2, test.p_value]
    np.testing.assert_allclose(found, expected.astype(float), 1e-8)

    table = jf.alphas(returns, factors, lags=6).to_frame()
    kinds = {
        "ols": {},
        "white": {"cov_type": "HC0"},
        "newey_west": {"cov_type": "HAC", "cov_kwds": {"maxlags": 6}},
    }
    for kind, options in kinds.items():
        fits = [sm.OLS(returns[name], design).fit(**options) for name in returns]
        close(table[f"se_{kind}"], [fit.bse["const"] for fit in fits])
    close(table["alpha"], [fit.params["const"] for fit in fits])


@pytest.mark.parametrize("lags", [0, 3])
def test_gmm_matches_linearmodels(lags):
    kernel = {"cov_type": "kernel", "bandwidth": lags} if lags else {}
    expected = TradedFactorModel(RETURNS, FACTORS).fit(debiased=False, **kernel).j_statistic
    test = jf.gmm_test(RETURNS, FACTORS, lags=lags)
    close([test.statistic, test.p_value, test.df1], [expected.stat, expected.pval, expected.df])


@pytest.mark.slow
def test_size_under_the_null():
    def rejections(key):
        draws = jax.random.normal(key, (600, 4))
        factor, noise = draws[:, :1] + 0.2, draws[:, 1:]
        tests = {
            "grs": jf.grs_test(factor + noise, factor),
            "gmm": jf.gmm_test(factor + noise * abs(factor), factor),
        }
        return {name: test.p_value < 0.05 for name, test in tests.items()}

    size = jf.monte_carlo(rejections, 0, 2000, reduce="mean")
    assert all(abs(size.mean[name] - 0.05) < 3 * size.se[name] for name in ("grs", "gmm"))


def test_an_undefined_test_is_nan_with_its_reason_and_alphas():
    with pytest.warns(jf.FactorWarning, match="more complete periods"):
        test = jf.grs_test(RETURNS[:17], FACTORS)
    assert np.isnan([test.statistic, test.p_value]).all()
    assert "Use fewer assets" in test.reason
    assert test.alpha.notna().all()
    with pytest.warns(jf.FactorWarning, match="no residual"):
        assert np.isnan(jf.grs_test(RETURNS, jf.pca(RETURNS, 2).factors).statistic)


def test_gaps_are_named_and_zero_weights_drop():
    holed = RETURNS.copy()
    holed.iloc[3, 2] = np.nan
    with pytest.warns(jf.FactorWarning, match="1 period with a gap: 2000-04-30"):
        test = jf.grs_test(holed, FACTORS, asset_weights=np.arange(15) > 0)
    close(test.statistic, jf.grs_test(holed.dropna().iloc[:, 1:], FACTORS).statistic)


def test_bad_factors_are_named():
    with pytest.raises(ValueError, match=r"mix of the others.*factor twice"):
        jf.pricing_fit(RETURNS, FACTORS.assign(twice=2 * FACTORS["F0"]))
    with pytest.warns(jf.FactorWarning, match="percent and factors like decimals"):
        jf.pricing_fit(4 * RETURNS, FACTORS / 25)


def test_fama_macbeth():
    betas = np.linalg.lstsq(sm.add_constant(FACTORS), RETURNS)[0][1:].T
    design = sm.add_constant(betas)
    slopes = pd.DataFrame(np.linalg.lstsq(design, RETURNS.T)[0].T)
    result = jf.fama_macbeth(RETURNS, FACTORS, lags=4)
    assert list(result.premia.index) == ["intercept", "F0", "F1"]
    close([result.premia, result.se], [slopes.mean(), slopes.sem()])
    hac = {"cov_type": "HAC", "cov_kwds": {"maxlags": 4, "use_correction": True}}
    close(result.se_newey_west["F0"], sm.OLS(slopes[1], np.ones(120)).fit(**hac).bse.iloc[0])
    residuals, solver = RETURNS - FACTORS.to_numpy() @ betas.T, np.linalg.pinv(design)
    inflation = 1 + slopes.mean()[1:].to_numpy() @ np.linalg.solve(FACTORS.cov(), slopes.mean()[1:])
    variance = inflation * np.diag(solver @ residuals.cov().to_numpy() @ solver.T) + [
        0,
        *FACTORS.var(),
    ]
    close(result.se_shanken, np.sqrt(variance / 120))


def test_tangency_portfolio_prices_its_factors():
    model = jf.rp_pca(RETURNS, 3)
    sdf = jf.discount_factor(model)
    close(sdf.weights, np.linalg.solve(model.factor_covariance, model.factor_mean))
    close(RETURNS @ sdf.asset_weights, sdf.returns)
    close((model.factors.T @ (1 - sdf.values)) / 119, model.factor_mean)
    close(sdf.sharpe, jf.factor_statistics(model.factors).cumulative_sharpe.iloc[-1])


def test_kns_is_equation_13_for_uncorrelated_factors_and_smv_equation_14():
    factors = jf.pca(RETURNS, 6).factors
    mean, variance = factors.mean(), factors.var()
    kns = jf.discount_factor(factors, "kns", select=3, sharpe_prior=0.5)
    close([kns.l1, kns.l2], [np.sort(mean)[-4], 12 * variance.sum() / (120 * 0.25)])
    close(kns.weights, (mean - kns.l1).clip(lower=0) / (variance + kns.l2))
    close(jf.discount_factor(factors, "smv", select=3).weights, mean / variance * kns.selected)


@pytest.mark.parametrize("seed", range(6))
def test_the_elastic_net_matches_scikit_learn_on_correlated_factors(seed):
    factors = simulated(120, 12, noise=0.7, seed=seed)
    root = np.linalg.cholesky(np.cov(factors.T) + 0.05 * np.eye(12))
    lasso = Lasso(0.01 / 12, fit_intercept=False, tol=1e-13, max_iter=100_000)
    expected = lasso.fit(root.T, np.linalg.solve(root, factors.mean(axis=0))).coef_
    close(jf.discount_factor(factors, "kns", l1=0.01, l2=0.05).weights, expected, 1e-7)


def test_proxies_and_robust_factors_are_near_tables_7_and_8():
    model = jf.rp_pca(deciles(), 5)
    proxies = jf.proxy_factors(model, deciles()).factors
    close(jf.generalized_correlations(model.factors, proxies), [1, 0.99, 0.97, 0.91, 0.81], 0.02)
    close(jf.discount_factor(jf.rp_pca(deciles(), 20), "smv", select=5).sharpe, 0.66, 0.03)
