"""Each path gives what the plain kernels give, and is the path that its jobs take."""

import jax
import numpy as np
import pytest

import jaxfactor as jf
from jaxfactor.runtime import compiling
from jaxfactor.runtime.plan import Path, on_path, path
from jaxfactor.windows import fitting
from tests.data import ESTIMATORS, close, simulated

pytestmark = pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")


def slow_but_for(quick, cases):
    return [pytest.param(*x, marks=[] if x in quick else pytest.mark.slow) for x in cases]


def with_outlier(x):
    x = x.copy()
    x[3, 5] = 300
    return x


def assert_same(found, plain):
    np.testing.assert_array_equal(found.status, plain.status)
    for name in ("factors", "loadings", "alpha", "residual_variance", "factor_weights"):
        close(getattr(found, name), getattr(plain, name), 1e-6)


@pytest.mark.parametrize(
    ("name", "gaps"),
    slow_but_for([("hfa", True)], [(name, name not in ("apc_x", "rp_pca")) for name in ESTIMATORS]),
)
def test_a_fit_is_the_same_on_every_path(name, gaps):
    x = simulated(40, 700, gaps)  # Wide enough for every workaround of a CPU.
    for panel in (x, with_outlier(x)):
        fits = {}
        for chosen in Path:
            with on_path(chosen):
                fits[chosen] = getattr(jf, name)(panel, 2)
        assert_same(fits[Path.CPU], fits[Path.ACCELERATOR])
        assert_same(fits[Path.SMALL], fits[Path.ACCELERATOR])


@pytest.mark.parametrize(
    ("name", "gaps", "shortcut"),
    slow_but_for(
        [("apc", True, "fit_run"), ("pca", False, "slide")],
        [
            ("apc", True, "fit_run"),
            ("hfa", False, "fit_run"),
            ("pca", False, "slide"),
        ],
    ),
)
def test_windows_that_share_their_work_equal_those_that_do_not(monkeypatch, name, gaps, shortcut):
    reached, shared = [], getattr(fitting, shortcut)
    monkeypatch.setattr(fitting, shortcut, lambda *given: reached.append(path()) or shared(*given))
    x = simulated(61, 47, gaps)  # No other test has this shape, so it is traced here.
    spoiled = with_outlier(x)
    spoiled[30, 7] = 1e7
    for panel in (x, spoiled):
        found = jf.rolling(getattr(jf, name), panel, 20, k=1)
        with on_path(Path.ACCELERATOR):
            plain = jf.rolling(getattr(jf, name), panel, 20, k=1)
        # Each window has its own scale, so that round-off left by the outlier would show.
        for i in (0, 4, 10, 31, 41):
            assert_same(*(jax.tree.map(lambda leaf, i=i: leaf[i], x) for x in (found, plain)))
    assert set(reached) == {Path.CPU}


@pytest.mark.parametrize(
    ("work", "expected"),
    [
        (lambda: jf.pca(simulated(120, 25), 3), Path.SMALL),
        (lambda: jf.hfa(simulated(60, 200), 3), Path.SMALL),
        (lambda: jf.hfa(simulated(252, 500), 3), Path.CPU),
        (lambda: jf.mlfa(simulated(120, 25), 3), Path.CPU),
        (lambda: jf.pca(simulated(120, 25, gaps=True), 3), Path.CPU),
        (lambda: jf.garch(simulated(120, 3)), Path.CPU),
        (lambda: jf.rolling(jf.apc, simulated(30, 12), 10, k=1), Path.CPU),
    ],
)
def test_only_a_brief_call_is_left_unoptimised(monkeypatch, work, expected):
    def stop(_):
        raise InterruptedError(path())

    monkeypatch.setattr(compiling.Compiled, "jitted", property(stop))
    with pytest.raises(InterruptedError) as caught:
        work()
    assert caught.value.args == (expected,)


def test_the_users_own_flags_overrule_our_compiler_options(monkeypatch):
    is_ours = compiling._is_ours_to_set.__wrapped__
    monkeypatch.setenv("XLA_FLAGS", "--xla_backend_optimization_level=2")
    assert not is_ours("xla_backend_optimization_level", 0)
    assert not is_ours("xla_cpu_option_of_another_release", True)
    assert is_ours("xla_disable_hlo_passes", "tree_reduction_rewriter")
