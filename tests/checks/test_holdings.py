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
            jf.minimum_variance_weights(source)
        gone, short = (str(warning.message) for warning in caught)
        assert "no longer trade: A3." in gone
        assert "far understated: A7." in short
    with pytest.warns(jf.FactorWarning, match="25.0% of the gross weight.*A3"):
        jf.portfolio_risk(model, {"A3": 0.25, "A4": 0.75})


@pytest.mark.filterwarnings("ignore:Left out:jaxfactor.FactorWarning")
def test_the_advice_on_delisted_assets_works_when_the_last_row_is_nearly_empty():
    returns = DECIMALS.copy()
    returns.iloc[-20:, 3] = returns.iloc[-1, 1:] = np.nan
    model = jf.pca(returns, 2)
    with pytest.warns(jf.FactorWarning, match="no longer trade: A3") as caught:
        jf.portfolio_risk(model, {"A3": 1})
    advice = str(caught[0].message).rpartition("fit ")[2].rstrip(".")
    others = eval(advice, {"returns": returns, "model": model})
    assert list(others) == list(returns.drop(columns="A3"))


@pytest.mark.slow
def test_the_sp500s_minimum_variance_portfolio_names_its_delisted_stocks():
    with pytest.warns(jf.FactorWarning) as caught:
        weights = jf.minimum_variance_weights(jf.pca(sp500(), 3))
    message = next(str(x.message) for x in caught if "no longer trade" in str(x.message))
    assert f"trade: {weights.idxmax()}," in message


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
