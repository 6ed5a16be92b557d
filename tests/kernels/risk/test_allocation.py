import jax
import numpy as np
import pytest

import jaxfactor as jf
from tests.data import close, simulated
from tests.support.risk import RETURNS, dense


def test_optimal_weights(model):
    least, best = np.linalg.solve(dense(model), np.column_stack([np.ones(15), RETURNS.mean()])).T
    close(jf.minimum_variance_weights(model), least / least.sum())
    with pytest.warns(jf.FactorWarning, match="net short"):
        close(jf.tangency_weights(model), best / -best.sum())
    close(jf.tangency_weights(model, -RETURNS.mean()), best / best.sum())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:(Gave no weight|Sold):jaxfactor.FactorWarning")
@pytest.mark.parametrize(
    "rule",
    [
        jf.minimum_variance_weights,
        lambda model: jf.tangency_weights(model, np.ones(16), lower=0),
        lambda model: jf.optimal_weights(jf.covariance(model), previous=np.eye(16)[0], cost=9),
    ],
)
def test_no_optimiser_buys_what_has_stopped_trading(x64, rule):
    x = simulated(60, 16)
    x[:, 0] /= 5
    x[-10:, 0] = np.nan
    weights = rule(jf.pca(x, 2))
    assert weights[0] == 0
    close(weights.sum(), 1)
    close(jax.jit(lambda x: rule(jf.pca(x, 2)))(x), weights, 1e-7)
