import numpy as np
import pytest

import jaxfactor as jf
from tests.data import labelled, sp500
from tests.support.portfolios import DECIMALS


@pytest.mark.slow
def test_weights_on_assets_that_have_gone_or_have_just_come_are_warned_of():
    rng = np.random.default_rng(100)
    returns = labelled(rng.normal(size=(500, 1)) + rng.normal(size=(500, 40)))
    returns.iloc[-100:, 3] = returns.iloc[:-6, 7] = np.nan
    model = jf.pca(returns[::-1], 1)
    assert model.periods_absent.to_dict() == dict.fromkeys(returns, 0) | {"A3": 100}
    for source in (model, model.varimax(), jf.covariance(model, shrinkage=0.1)):
        with pytest.warns(jf.FactorWarning) as caught:
            assert jf.minimum_variance_weights(source)["A3"] == 0
        gone, short = (str(warning.message) for warning in caught)
        assert "no return in the last period fitted: A3." in gone
        assert "far understated: A7." in short
    with pytest.warns(jf.FactorWarning, match="25.0% of the gross weight.*A3"):
        jf.portfolio_risk(model, {"A3": 0.25, "A4": 0.75})


@pytest.mark.filterwarnings("ignore:Left out:jaxfactor.FactorWarning")
def test_a_last_row_that_is_nearly_empty_delists_nothing():
    returns = DECIMALS.copy()
    returns.iloc[-20:, 3] = returns.iloc[-1, 1:] = np.nan
    model = jf.pca(returns, 2)
    assert list(model.periods_absent.index[model.periods_absent > 0]) == ["A3"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")
def test_the_sp500s_minimum_variance_portfolio_holds_no_delisted_stock():
    returns = sp500()
    weights = jf.minimum_variance_weights(jf.pca(returns, 3))
    is_gone = returns.tail(20).isna().all()
    assert is_gone.sum() > 20
    assert not weights[is_gone].any()


@pytest.mark.filterwarnings("ignore:Held:jaxfactor.FactorWarning")
def test_a_bound_on_an_asset_that_cannot_be_held_is_refused():
    with pytest.warns(jf.FactorWarning, match="constant"):
        model = jf.risk_model(DECIMALS.assign(A0=0.0))
    with pytest.raises(ValueError, match="a weight on A0"):
        jf.minimum_variance_weights(model, lower={"A0": 0.2})
    with pytest.warns(jf.FactorWarning, match="lower does not bind .* A0"):
        weights = jf.minimum_variance_weights(model, lower=0.01)
    assert weights["A0"] == 0
    assert weights.drop("A0").min() >= 0.01
