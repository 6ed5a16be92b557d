from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfactor as jf
from tests.data import simulated
from tests.support.plans import under_both

pytestmark = pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")


@pytest.mark.slow
def test_backtests_folds_and_gradients(x64):
    x = simulated(30, 12, gaps=True)
    under_both(partial(jf.backtest, jf.hfa, x, 24, k=1))
    under_both(partial(jf.cross_validate, jf.pca, x, 2, k=1))

    def sharpe(x):
        return jf.backtest(jf.apc, x, 10, k=1, balanced=True).sharpe

    under_both(lambda: jax.jit(jax.grad(sharpe))(jnp.asarray(simulated(50, 12))), 50_000)


@pytest.mark.slow
def test_regressions_counts_and_studies():
    x, rng = simulated(23, 40), np.random.default_rng(0)
    under_both(partial(jf.cross_section_model, x, rng.normal(size=(23, 40, 3))))
    under_both(partial(jf.rolling_betas, x, x[:, :1], 12))
    under_both(lambda: jf.count_factors(x, method="me", max_k=3).k)
    under_both(lambda: jf.split_half(x, 1, ["apc"], splits=3)["mean_r2"].to_numpy())
    cells = {"assets": [100, 200], "cases": [1, 4], "estimators": ["apc_x"], "periods": [20]}
    # Shocks are drawn in float32, to whose round-off the plans agree.
    under_both(lambda: jf.studies.large_n(replications=3, **cells)["r2"].to_numpy(), tol=1e-6)
