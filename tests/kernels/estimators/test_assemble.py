import numpy as np
import pytest
import statsmodels.api as sm

import jaxfactor as jf
from tests.data import close, labelled, simulated


def test_betas_are_those_of_ols_on_each_assets_own_periods():
    frame = labelled(simulated(gaps=True))
    model = jf.apc(frame, 2)
    ols = sm.OLS(frame["A3"], sm.add_constant(model.factors), missing="drop").fit()
    close([model.alpha["A3"], *model.loadings.loc["A3"]], ols.params)
    close([model.r_squared["A3"], model.residual_variance["A3"]], [ols.rsquared, ols.scale])
    close(model.residuals(frame)["A3"].dropna(), ols.resid)


@pytest.mark.parametrize("share_missing", [0, 0.1])
@pytest.mark.parametrize("is_latent", [False, True])
def test_a_series_that_barely_varies_keeps_its_r_squared(is_latent, share_missing):
    returns = simulated().copy()
    returns[:, 0] = 0.3 + 1e-9 * returns[:, 1] / returns[:, 1].std()
    returns[np.random.default_rng(0).random(len(returns)) < share_missing, :2] = np.nan
    model = jf.pca(returns, 2) if is_latent else jf.time_series_model(returns, returns[:, 2:4])
    np.testing.assert_allclose(model.r_squared[0], model.r_squared[1], 1e-4)
