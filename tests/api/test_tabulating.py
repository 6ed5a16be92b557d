import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from tests.support.reference import RESULTS, RETURNS


@pytest.mark.parametrize("convert", [pd.DataFrame, np.asarray, lambda x: jnp.asarray(x.values)])
def test_a_models_frame_has_a_row_for_each_asset(convert):
    model = jf.pca(convert(RETURNS), 2)
    frame = model.to_frame()
    np.testing.assert_array_equal(frame.iloc[:, :2], model.loadings)
    np.testing.assert_array_equal(frame["alpha"], model.alpha)
    assert "pca" in model.summary()


@pytest.mark.parametrize("convert", [pd.DataFrame, np.asarray])
def test_a_rolling_frame_has_a_row_for_each_window_and_asset(convert):
    fits = jf.rolling(jf.pca, convert(RETURNS), 60, k=2, step=30)
    frame = fits.to_frame()
    assert frame.index.levshape == (3, 15)
    np.testing.assert_array_equal(frame["alpha"], np.ravel(fits.alpha))
    np.testing.assert_array_equal(frame.iloc[:, :2], np.asarray(fits.loadings).reshape(-1, 2))


ASSETS, FACTORS, EQUAL = RETURNS.iloc[:, 2:], RETURNS.iloc[:, :2], np.ones(15)
MAKERS = {
    "Alphas": lambda: jf.alphas(ASSETS, FACTORS),
    "AlphaTest": lambda: jf.gmm_test(ASSETS, FACTORS),
    "Attribution": lambda: jf.return_attribution(jf.pca(RETURNS, 2), EQUAL, RETURNS),
    "Backtest": lambda: jf.backtest(jf.pca, RETURNS, 110, k=2),
    "Bias": lambda: jf.bias_statistic(RETURNS["asset0"], RETURNS["asset1"].abs()),
    "ChangingBetas": lambda: jf.rolling_betas(ASSETS, FACTORS, 60),
    "CrossValidation": lambda: jf.cross_validate(jf.pca, RETURNS, k=2),
    "DiscountFactor": lambda: jf.discount_factor(FACTORS),
    "FactorCount": lambda: jf.count_factors(RETURNS),
    "FactorCounts": lambda: jf.compare_counts(RETURNS, methods=["ed", "ic2"]),
    "FactorCovariance": lambda: jf.covariance(jf.pca(RETURNS, 2)),
    "FactorModel": lambda: jf.pca(RETURNS, 2),
    "FactorStatistics": lambda: jf.factor_statistics(FACTORS),
    "Garch": lambda: jf.garch(RETURNS),
    "HJDistance": lambda: jf.hj_distance(ASSETS, FACTORS),
    "JTest": lambda: jf.j_test(ASSETS.iloc[:, :5], FACTORS),
    "PortfolioBacktest": lambda: jf.backtest(jf.pca, RETURNS, 110, k=2, rule="minimum_variance"),
    "ThreePass": lambda: jf.three_pass(ASSETS, FACTORS, 2),
    "PortfolioRisk": lambda: jf.portfolio_risk(jf.pca(RETURNS, 2), EQUAL),
    "PricingFit": lambda: jf.pricing_fit(ASSETS, FACTORS),
    "RiskForecast": lambda: jf.forecast_risk(ASSETS, FACTORS, 60),
    "RiskPremia": lambda: jf.fama_macbeth(ASSETS, FACTORS),
    "SortedFactor": lambda: jf.sorted_factor(RETURNS, RETURNS.cumsum()),
    "Spanning": lambda: jf.spanning_r2(FACTORS, ASSETS),
    "SpanningTest": lambda: jf.spanning_test(FACTORS, jf.pca(ASSETS, 1), ASSETS),
    "StandardErrors": lambda: jf.standard_errors(jf.pca(RETURNS, 1), RETURNS),
    "Stress": lambda: jf.stress_test(jf.pca(RETURNS, 2), {"F1": -3}),
}


@pytest.mark.filterwarnings("ignore:The betas on:jaxfactor.FactorWarning")
@pytest.mark.slow
@pytest.mark.parametrize("kind", RESULTS, ids=lambda x: x.__name__)
def test_every_result_prints_and_tabulates(kind):
    made = MAKERS[kind.__name__]()
    assert type(made) is kind
    assert made.summary().strip()
    assert made.to_frame().notna().any(axis=None)
