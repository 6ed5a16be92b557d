"""The two execution plans give the same results."""

import os
import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfactor as jf
from jaxfactor.runner import chunks
from jaxfactor.runtime import batching
from jaxfactor.windows import drive
from tests.data import close, simulated

pytestmark = pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")


def assert_same(first, second, tol=1e-7):
    for (path, one), other in zip(
        jax.tree.leaves_with_path(first), jax.tree.leaves(second), strict=True
    ):
        if "iterations" not in jax.tree_util.keystr(path):
            close(one, other, tol)


def under_both(work, memory=None, tol=1e-7):
    with jf.execution("accelerator", memory):
        first = work()
    with jf.execution("cpu"):
        assert_same(first, work(), tol)


def troubled():
    """Factors that swap places, windows with no result, and windows that lack a factor."""
    rng, ramp = np.random.default_rng(0), np.linspace(1, 4, 70)[:, None]
    factors = rng.normal(size=(70, 2)) * np.hstack([ramp, ramp[::-1]])
    x = factors @ np.kron(np.eye(2), np.ones(8)) + 0.1 * rng.normal(size=(70, 16))
    x[15:28] = np.nan
    x[45:58] = factors[45:58, :1] * np.arange(1, 17)
    return x


@pytest.mark.parametrize("memory", [None, 100_000])
def test_alignment_through_failed_and_deficient_windows(memory):
    work = partial(jf.rolling, jf.apc, troubled(), 10, k=2, fields=["loadings", "factors"])
    under_both(work, memory)
    assert {0, jf.Status.TOO_LITTLE_DATA, jf.Status.RANK_DEFICIENT} <= set(work().status)


def test_rotations_over_a_grid():
    options = {"k": 2, "align": "procrustes", "grid": {"gamma": [0, 5.0]}}
    under_both(partial(jf.rolling, jf.rp_pca, simulated(30, 12), 20, **options))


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


def test_a_jax_panel_stays_on_the_device():
    x = simulated(30, 12).astype(np.float32)
    with jf.execution("accelerator", memory=50_000):
        models = jf.rolling(jf.apc, jnp.asarray(x), 10, k=1)
    assert isinstance(models.loadings, jax.Array)
    close(models.loadings, jf.rolling(jf.apc, x, 10, k=1).loadings, 1e-4)


def failing_above(most, function, size, sizes):
    def fail(*arguments):
        sizes.append(size(arguments))
        if sizes[-1] > most:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return function(*arguments)

    return fail


def test_running_out_of_memory_halves_the_windows(monkeypatch):
    sizes = []
    monkeypatch.setattr(drive, "_round", failing_above(6, drive._round, lambda x: x[1], sizes))
    under_both(partial(jf.rolling, jf.apc, simulated(33, 12), 10, k=1))
    assert sizes == [24, 12, 6, 6, 6, 6]


@pytest.mark.parametrize("most", [0, 30])
def test_running_out_of_memory_halves_the_replications(monkeypatch, most):
    work, sizes = partial(jf.monte_carlo, jax.random.normal, 0, 100), []
    expected = work()
    failing = failing_above(most, chunks._compute, lambda x: x[1].lanes, sizes)
    monkeypatch.setattr(chunks, "_compute", failing)
    with jf.execution("accelerator"):
        if most:
            close(work(), expected, 1e-14)
        else:
            with pytest.raises(RuntimeError, match="Out of memory"):
                work()
    assert sizes[:3] == [100, 50, 25]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["gpu"], "plan must be one of"), (["cpu", 0], "memory must be above")],
)
def test_a_bad_plan_is_named(arguments, message):
    with pytest.raises(ValueError, match=message), jf.execution(*arguments):
        pass


def on_four_devices(*arguments):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "4"}
    command = [sys.executable, *arguments]
    return subprocess.check_output(command, env=environment, text=True, timeout=900)


def test_every_device_gets_its_share():
    script = """
import jax, numpy as np, jaxfactor as jf
from jaxfactor.runner.chunks import make_plan
from jaxfactor.runtime.tracing import traced_anew
from jaxfactor.windows import drive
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
    assert on_four_devices("-c", script).split() == ["4", "25", "0", "10", "20", "30"]


@pytest.mark.slow
def test_the_check_command_on_several_devices():
    output = on_four_devices(
        "-m", "jaxfactor", "check", "--assets", "200", "--precision", "float32"
    )
    assert "4 x cpu" in output
    assert output.count(" ok\n") == 10


def test_the_check_command_fails_on_a_wrong_number(monkeypatch, capsys):
    from jaxfactor.cli import check, main

    results = iter([1.0, 1.0, 1.001, 1.001])
    monkeypatch.setattr(check, "_jobs", lambda _: {"drifting": lambda _: next(results)})
    monkeypatch.setattr("jaxfactor.runtime.cache.keep_programs", lambda: None)
    assert main.main(["check"]) == 1
    assert "above 1e-06 of the largest value for drifting" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(
    "work",
    [
        lambda x: jf.cross_validate(jf.apc, x, k=1).sharpe,
        lambda x: jf.rolling_betas(x, x[:, :1], 12).alpha,
        lambda x: jf.holdout_volatility(lambda past: past.at[0].get(), x),
    ],
)
def test_running_out_of_memory_halves_the_budget_of_other_batches(monkeypatch, work):
    expected, budgets, lanes = work(x := simulated(33, 12)), [], batching.Footprint.lanes

    def failing(footprint, memory):
        budgets.append(memory)
        if memory > 2**20:
            raise RuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return lanes(footprint, memory)

    monkeypatch.setattr(batching.Footprint, "lanes", failing)
    with jf.execution("accelerator", memory=2**22):
        close(work(x), expected)
    assert budgets[:3] == [2**22, 2**21, 2**20]
