import jax
import pytest

import jaxfactor as jf
from jaxfactor.kernels.runtime import batching
from tests.data import close, simulated

pytestmark = pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")


@pytest.mark.slow
@pytest.mark.parametrize(
    "work",
    [
        lambda x: jf.cross_validate(jf.apc, x, k=1).sharpe,
        lambda x: jf.rolling_betas(x, x[:, :1], 12).alpha,
        lambda x: jf.holdout_volatility(jax.jit(lambda past: past[0]), x),
    ],
)
def test_running_out_of_memory_halves_the_budget_of_other_batches(monkeypatch, work):
    expected, budgets, lanes = work(x := simulated(33, 12)), [], batching.Footprint.lanes

    def failing(footprint, memory, *cache):
        budgets.append(memory)
        if memory > 2**20:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return lanes(footprint, memory, *cache)

    monkeypatch.setattr(batching.Footprint, "lanes", failing)
    with jf.execution("accelerator", memory=2**22):
        close(work(x), expected)
    assert budgets[:3] == [2**22, 2**21, 2**20]


def test_spare_threads_give_way_to_memory_and_to_the_risk_of_a_hang(monkeypatch):
    light, heavy = (batching.Footprint(1000, work, work) for work in (0, 10**9))
    monkeypatch.setattr(batching, "_LAPACK_CAN_HANG", True)
    assert light.threads(8, 1e9, spare=2) == 10
    assert light.threads(8, light.needed_by(3), spare=2) == 3
    assert heavy.threads(8, 1e9, spare=2) == heavy.threads(8, 1e9) == 2
