import jax.numpy as jnp
import numpy as np
import pytest

from jaxfactor.kernels.runtime.streaming import map_periods
from tests.data import close


def weighted_sums(table, weights, scale):
    return scale * (weights @ table), jnp.max(table)


@pytest.mark.parametrize("periods", [1, 37])
@pytest.mark.parametrize("layout", ["aligned anyhow", "by columns", "reversed"])
def test_chunks_read_in_place_give_every_period_once(x64, periods, layout):
    rng = np.random.default_rng(0)
    weights, memory = rng.normal(size=(periods, 5)), rng.normal(size=periods * 15 + 8)
    for offset in range(8):
        history = memory[offset : offset + periods * 15].reshape(periods, 5, 3)
        history = {"by columns": np.asfortranarray(history), "reversed": history[::-1]}.get(
            layout, history
        )
        sums, largest = map_periods(weighted_sums, history, (weights,), (2.0,))
        assert isinstance(sums, np.ndarray)
        close(sums, 2 * np.einsum("tn,tnk->tk", weights, history))
        close(largest, history.max(axis=(1, 2)))
