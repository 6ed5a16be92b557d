"""Each path gives what the plain kernels give, and is the path that its jobs take."""

import pytest

import jaxfactor as jf
from jaxfactor.kernels.runtime import compiling
from jaxfactor.kernels.runtime.plan import ExecutionPath, on_path, path
from tests.data import ESTIMATORS, simulated, slow_but_for
from tests.support.paths import assert_same, with_outlier

pytestmark = pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")


@pytest.mark.parametrize(
    ("name", "gaps"),
    slow_but_for([("hfa", True)], [(name, name not in ("apc_x", "rp_pca")) for name in ESTIMATORS]),
)
def test_a_fit_is_the_same_on_every_path(name, gaps):
    x = simulated(40, 700, gaps)  # Wide enough for every workaround of a CPU.
    for panel in (x, with_outlier(x)):
        fits = {}
        for chosen in ExecutionPath:
            with on_path(chosen):
                fits[chosen] = getattr(jf, name)(panel, 2)
        assert_same(fits[ExecutionPath.CPU], fits[ExecutionPath.ACCELERATOR])
        assert_same(fits[ExecutionPath.SMALL], fits[ExecutionPath.ACCELERATOR])


@pytest.mark.parametrize(
    ("work", "expected"),
    [
        (lambda: jf.pca(simulated(120, 25), 3), ExecutionPath.SMALL),
        (lambda: jf.hfa(simulated(60, 200), 3), ExecutionPath.SMALL),
        (lambda: jf.hfa(simulated(252, 500), 3), ExecutionPath.CPU),
        (lambda: jf.mlfa(simulated(120, 25), 3), ExecutionPath.CPU),
        (lambda: jf.pca(simulated(120, 25, gaps=True), 3), ExecutionPath.CPU),
        (lambda: jf.garch(simulated(120, 3)), ExecutionPath.CPU),
        (lambda: jf.rolling(jf.apc, simulated(30, 12), 10, k=1), ExecutionPath.CPU),
    ],
)
def test_only_a_brief_call_is_left_unoptimised(monkeypatch, work, expected):
    def stop(_):
        raise InterruptedError(path())

    monkeypatch.setattr(compiling.Compiled, "jitted", property(stop))
    with pytest.raises(InterruptedError) as caught:
        work()
    assert caught.value.args == (expected,)
