import jax.numpy as jnp
import numpy as np
import pytest

import jaxfactor as jf
from tests.data import simulated

quiet = pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")


@pytest.mark.slow
@quiet
@pytest.mark.parametrize("trouble", ["level", "constant", "infinite"])
def test_trouble_in_some_windows_leaves_the_others_exact(x64, trouble):
    x = simulated(50, 40, gaps=True)
    x[30:, 0] = {"level": 1e6 + x[30:, 0], "constant": 0.1, "infinite": np.inf}[trouble]
    rolled = jf.rolling(jf.apc, jnp.asarray(x), 16, k=1)
    for i in (0, 14, 20, 34):
        alone = jf.apc(jnp.asarray(x[i : i + 16]), 1)
        assert rolled.status[i] == alone.status
        np.testing.assert_allclose(rolled.total_variance[i], alone.total_variance, rtol=1e-9)
