import numpy as np

import jaxfactor as jf
from tests.data import close, simulated


def test_cross_validation_and_a_robust_portfolio_equal_separate_calls():
    x, rule, ratios = simulated(90, 15), {"select": 2, "l2": 0.5}, []
    for fold in np.arange(90).reshape(3, 30):
        weights = jf.discount_factor(jf.rp_pca(x[fold], 5), "kns", **rule).asset_weights
        earned = np.delete(x, fold, axis=0) @ weights
        ratios.append(earned.mean() / earned.std(ddof=1))
    close(jf.cross_validate(jf.rp_pca, x, k=5, sdf="kns", **rule).sharpe, np.mean(ratios))
