from functools import partial

import jax
import numpy as np
import pytest

import jaxfactor as jf
from tests.data import close, simulated
from tests.support.simulators import KEY, shocks

pytestmark = pytest.mark.usefixtures("x64")


def test_bootstrap_draws_whole_rows_and_blocks_from_what_was_kept():
    x = simulated(37)
    x[0] = x[:, 0] = np.nan
    with pytest.warns(jf.FactorWarning):
        model = jf.hfa(x, 2)
    draw = partial(jf.simulate.jones_bootstrap, model=model, block=12, assets=3000, periods=36)
    panel = jax.jit(draw)(KEY)
    dates = np.argmax(np.asarray(panel.factors)[:, :1] == model.factors[:, 0], axis=1)
    assert ((dates - 1) % 12 == np.arange(36) % 12).all()
    variance = model.period_variance[dates]
    close(panel.period_multiplier**2, variance / variance.mean())
    assets = np.argmax(np.asarray(panel.loadings)[:, :1] == model.loadings[:, 0], axis=1)
    close(panel.asset_deviation**2, model.residual_variance[assets])
    close(shocks(panel).std(axis=1), np.ones(36), 0.06)
    assert np.ptp(jax.jit(partial(draw, heteroskedastic=False))(KEY).period_multiplier) == 0
