import numpy as np
import statsmodels.api as sm
from statsmodels.regression.rolling import RollingOLS
from statsmodels.tsa.statespace.mlemodel import MLEModel

import jaxfactor as jf
from tests.data import close
from tests.support.risk import FACTORS, RETURNS


def test_rolling_betas_match_statsmodels():
    rng = np.random.default_rng(100)
    returns = RETURNS.mask(rng.random(RETURNS.shape) < 0.1)
    fit = jf.rolling_betas(returns, FACTORS, 30)
    peer = RollingOLS(returns["A2"], sm.add_constant(FACTORS), 30).fit()
    found = np.column_stack([fit.alpha["A2"], fit.loadings.xs("A2", level=1)])
    close(found[29:], peer.params[29:])
    early = sm.OLS(returns["A2"][:12], sm.add_constant(FACTORS[:12]), missing="drop").fit()
    close(found[11], early.params)
    assert np.isnan(found[: FACTORS.shape[1] + 1]).all()


def test_kalman_betas_match_statsmodels():
    rng = np.random.default_rng(100)
    returns, design = (
        RETURNS.mask(rng.random(RETURNS.shape) < 0.1),
        sm.add_constant(FACTORS).to_numpy(),
    )
    scale = np.mean(design[:24] ** 2, axis=0)
    peer = MLEModel(
        returns["A2"].to_numpy(),
        3,
        initialization="known",
        constant=np.zeros(3),
        stationary_cov=np.diag(1e4 / scale),
    )
    peer["design"], peer["obs_cov"] = design.T[None], np.eye(1)
    peer["transition"], peer["selection"], peer["state_cov"] = (
        np.eye(3),
        np.eye(3),
        np.diag([0, 0.01, 0.01] / scale),
    )
    fit = jf.kalman_betas(returns, FACTORS, drift=0.1)
    ours = np.column_stack([fit.alpha["A2"], fit.loadings.xs("A2", level=1)])
    close(ours[23:], peer.ssm.filter().filtered_state.T[23:], 1e-8)
