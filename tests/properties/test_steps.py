"""Under the accelerator plan, many windows take about as many steps as one `vmap` of them."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxfactor as jf
from jaxfactor.experiments.chunks import make_plan
from jaxfactor.kernels.runtime.tracing import traced_anew
from jaxfactor.studies.large_n import ESTIMATORS as STUDIED
from jaxfactor.studies.large_n import PAPER_ASSETS, Grid
from tests.data import ESTIMATORS, simulated, slow_but_for
from tests.support.steps import steps_of

WINDOW, WINDOWS = 30, 40
LONG = 66  # A smaller matrix takes a single `eigh`, and has no wait to compare with.


@pytest.fixture(autouse=True)
def _accelerator(x64):
    with jf.execution("accelerator", memory=2**34):
        yield


def one_vmap(fit, x, window=WINDOW):
    windows = np.lib.stride_tricks.sliding_window_view(x, window, axis=0).mT
    return steps_of(jax.vmap(fit), windows)


def test_the_counter_on_loops_of_known_length():
    def halve(x):
        return lax.while_loop(lambda x: x > 1, lambda x: jnp.sum(jnp.stack([x, x])) / 4, x)

    assert list(steps_of(halve, 8.0)) == [6, 4]
    assert list(steps_of(jax.vmap(halve), np.array([2.0, 8.0]))) == [6, 4]
    assert list(steps_of(partial(lax.map, halve), np.array([2.0, 8.0]))) == [10, 6]


def test_the_counter_knows_that_a_batch_of_long_qr_is_a_loop():
    short, long = (np.ones((7, rows, 2)) for rows in (128, 129))
    assert list(steps_of(jnp.linalg.qr, short)) == [1, 0]
    assert list(steps_of(jnp.linalg.qr, long)) == [7, 0]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hfa", "apc_em", "hfa_x", "pca"])
def test_more_daily_windows_take_no_more_launches(name):
    window = simulated(252, 40, gaps=True, noise=1.0)
    fits = jax.vmap(partial(getattr(jf, name), k=2, tol=1e-4, max_iter=12))
    few, many = (steps_of(fits, np.stack([window] * count)) for count in (2, 5))
    assert list(few) == list(many)


@pytest.mark.slow
def test_the_cpu_plan_would_fail_the_limit():
    x, fit = simulated(LONG + WINDOWS, LONG), partial(jf.apc, k=2, balanced=True)
    with jf.execution("cpu"):
        rolled = steps_of(lambda x: jf.rolling(jf.apc, x, LONG, k=2, balanced=True), x)
    assert (rolled > 3 * one_vmap(fit, x, LONG)).all()


@pytest.mark.parametrize(
    ("name", "gaps"),
    slow_but_for([("apc", False)], [(x, x in ("apc_em", "hfa", "pca")) for x in ESTIMATORS]),
)
def test_rolling_and_backtests(name, gaps):
    x, fit = simulated(WINDOW + WINDOWS, 40, gaps, noise=1.0), getattr(jf, name)
    options = {"k": 2, "balanced": not gaps}
    limit = 3 * one_vmap(partial(fit, **options), x)
    assert (steps_of(lambda x: jf.rolling(fit, x, WINDOW, **options), x) <= limit).all()
    assert (steps_of(lambda x: jf.backtest(fit, x, WINDOW, **options), x) <= limit).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "option", "values"),
    [("rp_pca", "gamma", range(12)), ("apc_em", "ridge", [0.1, 0.2, 0.3, 0.4])],
)
def test_grids(name, option, values):
    x, fit = simulated(LONG + WINDOWS, LONG, name == "apc_em", noise=1.0), getattr(jf, name)
    options = {"k": 2, "balanced": name != "apc_em"}
    limit = 3 * one_vmap(partial(fit, **options, **{option: values[0]}), x, LONG)
    options["grid"] = {option: list(values)}
    assert (steps_of(lambda x: jf.rolling(fit, x, LONG, **options), x) <= limit).all()
    assert (steps_of(lambda x: jf.backtest(fit, x, LONG, **options), x) <= limit).all()


def test_the_full_large_n_study_has_256_panels_in_flight():
    cases, rho, tails = (1, 2, 3, 4), (0, 0.25, 0.5), ("normal", "t")
    grid = Grid(PAPER_ASSETS, 60, cases, rho, tails, "balanced", STUDIED["balanced"][:2])
    program = traced_anew(grid, jax.random.key(0))
    plan = make_plan(program, 5000, 2**34, None)
    assert "f64[2,3,4,40,60,250]" in str(program.steps.jaxpr)  # Every cell of one replication.
    assert plan.lanes * 2 * 3 * 4 >= 256
