import numpy as np
import pytest

import jaxfactor as jf
from tests.data import close
from tests.support.risk import FACTORS, RETURNS, WEIGHTS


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
