from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfactor as jf
from jaxfactor.kernels.windows import drive
from tests.data import close, simulated
from tests.support.plans import failing_above, on_four_devices, under_both

pytestmark = pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")


def test_a_jax_panel_stays_on_the_device():
    x = simulated(30, 12).astype(np.float32)
    with jf.execution("accelerator", memory=50_000):
        models = jf.rolling(jf.apc, jnp.asarray(x), 10, k=1)
    assert isinstance(models.loadings, jax.Array)
    close(models.loadings, jf.rolling(jf.apc, x, 10, k=1).loadings, 1e-4)


def test_running_out_of_memory_halves_the_windows(monkeypatch):
    sizes = []
    monkeypatch.setattr(drive, "_round", failing_above(6, drive._round, lambda x: x[1], sizes))
    under_both(partial(jf.rolling, jf.apc, simulated(33, 12), 10, k=1))
    assert sizes == [24, 12, 6, 6, 6, 6]


@pytest.mark.slow
def test_every_device_gets_its_share():
    script = """
import jax, numpy as np, jaxfactor as jf
from jaxfactor.experiments.chunks import make_plan
from jaxfactor.kernels.runtime.tracing import traced_anew
from jaxfactor.kernels.windows import drive
shares, whole = [], drive._round
def recorded(*arguments):
    shares.extend(arguments[-1])
    return whole(*arguments)
drive._round = recorded
x = np.random.default_rng(0).normal(size=(50, 12))
with jf.execution("accelerator"):
    sharded = jf.rolling(jf.apc, x, 10, k=2)
    plan = make_plan(
        traced_anew(jax.random.normal, jax.random.key(0)), 100, 2**30, None
    )
    draws = jf.monte_carlo(jax.random.normal, 0, 100)
np.testing.assert_allclose(sharded.loadings, jf.rolling(jf.apc, x, 10, k=2).loadings, atol=1e-9)
np.testing.assert_allclose(draws, jf.monte_carlo(jax.random.normal, 0, 100), atol=1e-14)
print(len(plan.devices), plan.lanes * plan.batches, *shares)
"""
    assert on_four_devices("-c", script).split() == ["4", "32", "0", "10", "20", "30"]


def test_slow_fits_get_short_segments(monkeypatch):
    sizes, segment = set(), drive._Program.run
    monkeypatch.setattr(drive, "_SEGMENT_WORK", 2 * 20 * 12 * 30)
    monkeypatch.setattr(drive._Program, "run", lambda *x: sizes.add(x[1]) or segment(*x))
    jf.rolling(jf.mlfa, simulated(27, 12), 20, k=1)
    assert sizes == {2}
