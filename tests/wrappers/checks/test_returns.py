import numpy as np
import pytest

import jaxfactor as jf
from tests.data import close, labelled, simulated


@pytest.mark.filterwarnings("ignore:Raised the risk of 1 asset:jaxfactor.FactorWarning")
def test_only_a_long_and_unlikely_run_of_zeros_at_an_end_is_no_history():
    returns = simulated(60, 20)
    returns[:15, 0] = returns[40:, 1] = returns[55:, 2] = returns[20:40, 3] = 0
    returns[::2, 4] = returns[48:, 4] = 0
    missing = returns.copy()
    missing[:15, 0] = missing[40:, 1] = np.nan
    with pytest.warns(jf.FactorWarning, match="run of zeros .* A0, A1.$"):
        model = jf.risk_model(labelled(returns))
    close(model.residual_variance, jf.risk_model(missing).residual_variance)
    assert model.periods_absent["A1"] == 20


def test_prices_are_warned_of():
    with pytest.warns(jf.FactorWarning, match="look like prices"):
        jf.apc(np.exp(np.cumsum(simulated() / 100, axis=0)), 2)


RETURNS = labelled(simulated(60, 8) / 100)
WEIGHTS = np.full(8, 1 / 8)
CALLS = {
    "history": lambda x: (
        jf.portfolio_risk(jf.pca(RETURNS, 1), WEIGHTS, history=x).expected_shortfall
    ),
    "realized": lambda x: jf.bias_statistic(x["A2"], RETURNS["A2"] * 0 + 0.03).statistic,
    "variances": lambda x: jf.ewma_variance(x, 5.0),
}


@pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")
@pytest.mark.parametrize("name", CALLS)
def test_a_missing_code_is_a_gap_in_every_argument_of_returns(name):
    coded, blank = RETURNS.copy(), RETURNS.copy()
    coded.iloc[[7, 30], 2], blank.iloc[[7, 30], 2] = -99.99, np.nan
    close(CALLS[name](coded), CALLS[name](blank))
