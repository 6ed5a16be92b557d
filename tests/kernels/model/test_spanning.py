import statsmodels.api as sm
from statsmodels.multivariate.cancorr import CanCorr

import jaxfactor as jf
from tests.data import close
from tests.support.models import FRAME


def test_comparisons_match_statsmodels():
    first, second = FRAME.iloc[:, :2], FRAME.iloc[:, 2:5]
    fits = [sm.OLS(first[name], sm.add_constant(second)).fit() for name in first]
    spanning = jf.spanning_r2(first, second)
    close(spanning.each, [fit.rsquared for fit in fits])
    close([spanning.mean, spanning.least], [spanning.each.mean(), spanning.each.min()])
    close(jf.spanning_r2(first, second, adjusted=True).each, [fit.rsquared_adj for fit in fits])
    close(jf.generalized_correlations(first, second), CanCorr(first, second).cancorr)
