import jax
import numpy as np
import pytest
import statsmodels.api as sm
from linearmodels.asset_pricing import TradedFactorModel
from statsmodels.multivariate.manova import MANOVA

import jaxfactor as jf
from tests.data import berndt, close, french, real, reference
from tests.support.priced import FACTORS, RETURNS


def test_grs_and_standard_errors_match_r():
    data, expected = real("berndt/berndtInvest.csv"), reference()
    test = jf.grs_test(berndt().sub(data["RKFREE"], axis=0), data["MARKET"] - data["RKFREE"])
    for name, value in expected["grs_excess"].items():
        close(getattr(test, name), value)
    table = jf.alphas(berndt(), data["MARKET"], lags=4).to_frame()
    for ours, theirs in [("ols", "ols"), ("white", "white_hc0"), ("newey_west", "newey_west_lag4")]:
        close(table[f"se_{ours}"], list(expected["single_index"][f"alpha_se_{theirs}"].values()))


@pytest.mark.slow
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


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_an_asset_that_the_factors_span_has_no_t_ratio(dtype):
    returns, factors = RETURNS.to_numpy().copy(), FACTORS.to_numpy()
    noise = 0.01 * factors.std() * np.random.default_rng(0).normal(size=len(factors))
    returns[:, :3] = np.column_stack([factors[:, 0], factors @ [0.3, 0.7], factors[:, 0] + noise])
    result = jf.alphas(returns.astype(dtype), factors.astype(dtype))
    for ratios in (result.t_ols, result.t_white, result.t_newey_west):
        assert np.isnan(ratios[:2]).all()
        assert np.isfinite(ratios[2:]).all()


def test_a_factor_that_was_stored_in_float32_has_no_t_ratio_either():
    returns, factors = RETURNS.to_numpy().copy(), FACTORS.to_numpy()
    returns[:, :2] = factors.astype("float32")
    ratios = jf.alphas(returns, factors).t_white
    assert np.isnan(ratios[:2]).all()
    assert np.isfinite(ratios[2:]).all()
