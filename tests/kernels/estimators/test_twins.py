import numpy as np
import pytest

import jaxfactor as jf
from tests.data import close, slow_but_for, sp500


def stocks(periods, assets):
    rng = np.random.default_rng(0)
    return rng.normal(size=(periods, 1)) + 1.5 * rng.normal(size=(periods, assets)), rng


def spread_risk(model, first, second):
    weights = np.zeros(len(model.alpha))
    weights[[first, second]] = 1, -1
    return jf.portfolio_risk(model, weights).volatility


@pytest.mark.parametrize("assets", slow_but_for([128], [128, 3000]))
def test_pairs_and_a_third_listing_get_the_risk_of_their_spreads(assets):
    x, rng = stocks(120, assets)
    pairs = [(1, 0), (2, 0), (40, 90), (assets - 1, 7)]
    for copy, original in pairs:
        x[:, copy] = x[:, original] + 0.25 * rng.normal(size=120)
    model = jf.risk_model(x)
    for pair in pairs:
        assert 0.2 < spread_risk(model, *pair) < 0.42
    assert spread_risk(model, 0, 40) == pytest.approx(1.5 * 2**0.5, rel=0.25)
    order = rng.permutation(assets)
    close(jf.risk_model(x[:, order]).residual_variance, model.residual_variance[order], 1e-7)


def test_chance_makes_no_twins():
    model = jf.risk_model(stocks(120, 128)[0])
    assert (model.loadings != 0).all()


def test_a_renamed_stock_is_no_arbitrage():
    x, _ = stocks(120, 128)
    x[:, 1] = x[:, 0]
    x[:70, 1] = np.nan
    assert np.abs(jf.minimum_variance_weights(jf.risk_model(x))[:2]).max() < 0.3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")
def test_googles_two_classes():
    correlation = jf.covariance(jf.risk_model(sp500().tail(252))).correlation()
    assert correlation.loc["GOOG", "GOOGL"] > 0.98
