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
