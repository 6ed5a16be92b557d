import numpy as np
import pytest

import jaxfactor as jf
from tests.data import close
from tests.support.risk import RETURNS, dense


def test_optimal_weights(model):
    least, best = np.linalg.solve(dense(model), np.column_stack([np.ones(15), RETURNS.mean()])).T
    close(jf.minimum_variance_weights(model), least / least.sum())
    with pytest.warns(jf.FactorWarning, match="net short"):
        close(jf.tangency_weights(model), best / -best.sum())
    close(jf.tangency_weights(model, -RETURNS.mean()), best / best.sum())
