import numpy as np
import pytest

import jaxfactor as jf
from tests.data import close
from tests.support.misspecified import FACTORS, RETURNS


def test_three_pass_against_the_papers_formulas():
    periods, result = len(RETURNS), jf.three_pass(RETURNS, FACTORS, 4, lags=0)
    centred, shocks = RETURNS - RETURNS.mean(axis=0), FACTORS - FACTORS.mean(axis=0)
    components = periods**0.5 * np.linalg.svd(centred)[0][:, :4]
    premia = np.linalg.lstsq(centred.T @ components / periods, RETURNS.mean(axis=0))[0]
    slopes = components.T @ shocks / periods
    close(result.premia, premia @ slopes)
    residuals = shocks - components @ slopes
    scores = residuals * (components @ premia)[:, None] + components @ slopes
    close(result.premia_se, np.linalg.norm(scores, axis=0) / periods)
    close(result.r_squared, 1 - residuals.var(axis=0) / shocks.var(axis=0))


@pytest.mark.slow
def test_three_pass_takes_gaps_on_either_side():
    returns, factors = RETURNS.copy(), FACTORS.copy()
    returns[:10, 0] = factors[:20, 1] = np.nan
    found, whole = jf.three_pass(returns, factors, 4), jf.three_pass(RETURNS, FACTORS, 4)
    assert (abs(found.premia - whole.premia) < whole.premia_se).all()
    close(found.premia[0], jf.three_pass(returns, factors[:, 0], 4).premia)
