import numpy as np

import jaxfactor as jf
from tests.data import close
from tests.support.priced import RETURNS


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
