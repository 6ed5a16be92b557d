"""Windows that share their work equal single fits, on either kind of device."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfactor as jf
from jaxfactor.kernels.runtime.plan import ExecutionPath, on_path, path
from jaxfactor.kernels.windows import fitting
from tests.data import central_difference, close, simulated, slow_but_for
from tests.support.paths import assert_same

pytestmark = pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")
WINDOW = 20
CASES = {
    "apc with gaps": (jf.apc, 47, ExecutionPath.CPU, {"balanced": False}),
    "wide pca": (jf.pca, 47, ExecutionPath.CPU, {}),
    "tall rp_pca": (jf.rp_pca, 9, ExecutionPath.CPU, {}),
    "standardised pca": (jf.pca, 9, ExecutionPath.ACCELERATOR, {"standardize": True}),
    "hfa": (jf.hfa, 47, ExecutionPath.CPU, {}),
    "apc_x": (jf.apc_x, 47, ExecutionPath.ACCELERATOR, {}),
}


def troubled(x):
    """The panel, and copies in which only some windows meet some trouble."""
    yield x
    for place, value in (
        (np.s_[30, 7], 1e9),
        (np.s_[30:, 0], 1e4 + x[30:, 0]),
        (np.s_[30:, 0], 0.1),
        (np.s_[30, 7], np.inf),
        (np.s_[[24, 26, 27, 29]], 0),
        (np.s_[[24, 26, 27, 29]], 1e-7 * x[[24, 26, 27, 29]]),
    ):
        spoiled = x.copy()
        spoiled[place] = value
        yield spoiled


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("case", slow_but_for(["apc with gaps", "wide pca", "hfa"], CASES))
def test_windows_equal_single_fits_whatever_their_neighbours_hold(monkeypatch, case):
    estimator, assets, chosen, options = CASES[case]
    options = {"k": 1, "balanced": True} | options
    reached, shared = [], fitting.fit_run
    monkeypatch.setattr(fitting, "fit_run", lambda *given: reached.append(path()) or shared(*given))
    # No other test has this budget of memory, so the job is traced here.
    for x in map(jnp.asarray, troubled(simulated(61, assets, not options["balanced"]))):
        with on_path(chosen):
            rolled = jf.rolling(estimator, x, WINDOW, align=None, memory=2**30 + 1, **options)
        # Each window has its own scale, so that round-off left by an outlier would show.
        for i in (0, 4, 10, 31, 41):
            found = jax.tree.map(lambda leaf, i=i: leaf[i], rolled)
            alone = estimator(x[i : i + WINDOW], **options)
            assert found.status == alone.status
            np.testing.assert_allclose(found.total_variance, alone.total_variance, rtol=1e-8)
            if alone.status == jf.Status.OK:
                assert_same(found, alone)
        assert rolled.status[20] == estimator(x[20 : 20 + WINDOW], **options).status
    assert set(reached) == {chosen}


@pytest.mark.usefixtures("x64")
def test_the_outlier_of_an_asset_that_was_left_out_leaves_no_trace():
    x = simulated(61, 47, gaps=True)
    x[28, 8], x[30:, 8] = 1e8, np.nan
    with on_path(ExecutionPath.CPU):
        rolled = jf.rolling(jf.apc, jnp.asarray(x[:60]), WINDOW, k=1, align=None)
    close(rolled.r_squared[28], jf.apc(jnp.asarray(x[28 : 28 + WINDOW]), 1).r_squared)


@pytest.mark.slow
@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("chosen", [ExecutionPath.CPU, ExecutionPath.ACCELERATOR])
def test_long_windows_and_their_gradient_equal_plain_jax(chosen):
    x, starts = jnp.asarray(simulated(120, 80)), np.arange(0, 51, 2)

    def ours(x):
        return jf.rolling(jf.pca, x, 70, k=2, step=2, balanced=True).r_squared[:, ::3].sum()

    def plain(first, x):
        rows = jax.lax.dynamic_slice_in_dim(x, first, 70)
        rows -= rows.mean(axis=0, keepdims=True)
        vectors = jnp.linalg.eigh(rows @ rows.T)[1][:, -2:]
        return jnp.sum(((vectors.T @ rows) ** 2).sum(axis=0)[::3] / (rows**2).sum(axis=0)[::3])

    with on_path(chosen):
        found = jax.jit(jax.value_and_grad(ours))(x)
    expected = jax.jit(jax.value_and_grad(lambda x: jax.vmap(plain, (0, None))(starts, x).sum()))(x)
    jax.tree.map(close, found, expected)


@pytest.mark.slow
@pytest.mark.usefixtures("x64")
def test_second_derivatives_pass_through_shared_windows():
    x = simulated(90, 47)

    def sharpe(gamma):
        return jf.backtest(jf.rp_pca, x, 40, k=2, gamma=gamma).sharpe

    both = jax.jit(lambda at: jax.jvp(jax.grad(sharpe), (at,), (1.0,)))
    close(both(3.0)[1], central_difference(lambda at: both(at)[0], 3.0, 1.0), 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("trouble", ["level", "constant", "infinite"])
def test_trouble_in_some_windows_leaves_the_others_exact(x64, trouble):
    x = simulated(50, 40, gaps=True)
    x[30:, 0] = {"level": 1e6 + x[30:, 0], "constant": 0.1, "infinite": np.inf}[trouble]
    rolled = jf.rolling(jf.apc, jnp.asarray(x), 16, k=1)
    for i in (0, 14, 20, 34):
        alone = jf.apc(jnp.asarray(x[i : i + 16]), 1)
        assert rolled.status[i] == alone.status
        np.testing.assert_allclose(rolled.total_variance[i], alone.total_variance, rtol=1e-9)
