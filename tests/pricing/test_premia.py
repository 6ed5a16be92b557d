import numpy as np
import pandas as pd
import statsmodels.api as sm

import jaxfactor as jf
from tests.data import close
from tests.support import misspecified
from tests.support.priced import FACTORS, RETURNS


def test_the_cross_sectional_r_squared():
    returns, factors = misspecified.RETURNS, misspecified.FACTORS
    betas = sm.OLS(returns, sm.add_constant(factors)).fit().params[1:].T
    expected = sm.OLS(returns.mean(axis=0), sm.add_constant(betas)).fit().rsquared
    close(jf.fama_macbeth(returns, factors).r_squared, expected)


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
