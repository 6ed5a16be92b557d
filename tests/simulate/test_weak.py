from functools import partial

import jax
import numpy as np
import pytest

import jaxfactor as jf
from tests.data import close
from tests.support.simulators import KEY, shocks

pytestmark = pytest.mark.usefixtures("x64")


def test_weak_factor_moments():
    correlation = np.array([[1, 0.6, 0], [0.6, 1, 0], [0, 0, 1]])
    draw = partial(jf.simulate.weak_factors, assets=3, periods=200_000, correlation=correlation)
    panel = jax.jit(draw)(KEY, variance=0.25, sharpe=0.6)
    close(panel.factors.mean(axis=0), [0.5, 0.3], 0.08)
    close(panel.factors.std(axis=0) / np.array([4.5, 0.5]), [1, 1], 0.01)
    close(np.cov(shocks(panel).T), correlation, 0.015)
    close(panel.asset_deviation, [2, 2, 2])
