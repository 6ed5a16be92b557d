import numpy as np
import pytest
from arch import arch_model

import jaxfactor as jf
from tests.data import close, real


def test_garch_matches_arch_and_ewma_pandas():
    series = real("french/F-F_Research_Data_Factors.CSV").drop(columns="RF")["1963":]
    fit = jf.garch(series)
    for name in series:
        peer = arch_model(series[name], mean="Zero").fit(disp=False, tol=1e-12)
        close([fit.omega[name], fit.alpha[name], fit.beta[name]], peer.params, 1e-4)
        close(fit.variance[name], peer.conditional_volatility**2, 1e-4)
        close(fit.log_likelihood[name], peer.loglikelihood, 1e-8)
    close(jf.ewma_variance(series, 6), (series**2).ewm(halflife=6).mean().shift())


def test_zeros_after_a_delisting_are_no_calm():
    x = np.random.default_rng(0).normal(size=(60, 2))
    x[40:, 1] = 0
    with pytest.warns(jf.FactorWarning, match="run of zeros"):
        found = jf.ewma_variance(x, 5.0)
    assert found[-1, 1] == found[40, 1] > found[45, 1] > 0.1
