import numpy as np
import pandas as pd
import pytest
import scipy.stats
import statsmodels.api as sm

import jaxfactor as jf
from tests.data import close
from tests.support.risk import FACTORS, RETURNS, WEIGHTS, dense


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
