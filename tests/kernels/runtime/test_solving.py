"""A gradient holds each solver once, and its memory stays within the budget."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import pytest
from jax.extend.core import jaxprs_in_params

import jaxfactor as jf
from jaxfactor.kernels.runtime.solving import in_turn
from tests.data import close, simulated, slow_but_for

JOBS = {
    "pca": lambda x: jf.pca(x, 2, balanced=True).r_squared,
    "hfa": lambda x: jf.hfa(x[:40], 2, balanced=True).r_squared,
    "rolling": lambda x: jf.rolling(jf.hfa, x, 40, k=2, balanced=True).r_squared,
    "grid": lambda x: (
        jf.backtest(jf.rp_pca, x, 40, k=2, balanced=True, grid={"gamma": [0.0, 9.0]}).sharpe
    ),
    "monte_carlo": lambda x: jf.monte_carlo(
        lambda key: jf.apc(x + jax.random.normal(key, x.shape), 2, balanced=True).r_squared, 0, 40
    ),
}


def decompositions(program):
    inner = (part for step in program.eqns for part in jaxprs_in_params(step.params))
    own = sum(step.primitive.name == "eigh" for step in program.eqns)
    return own + sum(map(decompositions, inner))


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("name", slow_but_for(["pca", "rolling"], JOBS))
def test_a_gradient_solves_no_more_than_the_value_does(name):
    def value(x):
        return jnp.sum(JOBS[name](x))

    programs = (jax.make_jaxpr(f)(simulated(120, 47)).jaxpr for f in (value, jax.grad(value)))
    alone, with_gradient = map(decompositions, programs)
    assert 0 < with_gradient <= alone


@pytest.mark.slow
@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    ("plan", "name", "window", "assets"),
    [
        ("cpu", "rp_pca", 240, 74),
        ("accelerator", "rp_pca", 240, 74),
        ("accelerator", "hfa", 60, 300),
    ],
)
def test_a_gradient_over_5000_windows_stays_within_the_budget(plan, name, window, assets):
    def sharpe(x):
        return jf.backtest(getattr(jf, name), x, window, k=5, balanced=name != "hfa").sharpe

    with jf.execution(plan, memory=2**28):
        compiled = jax.jit(jax.grad(sharpe)).lower(jnp.zeros((5000 + window, assets))).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 2**28


def test_lanes_in_turn_give_what_lanes_side_by_side_do():
    def function(row, shared):
        return {"sum": jnp.sum(row * shared), "shared": 2 * shared}

    x = jnp.asarray(simulated(4, 6), "float32")
    found, expected = (jax.vmap(f, (0, None))(x, x[0]) for f in (in_turn(function), function))
    jax.tree.map(lambda *pair: close(*pair, 1e-6), found, expected)


@pytest.mark.slow
def test_a_function_in_which_the_library_is_first_used_is_traced_once():
    script = """
import jax, numpy as np, jaxfactor as jf
fit = jax.jit(lambda x: print("traced") or jf.pca(x, 1, balanced=True).alpha)
for _ in range(2):
    fit(np.random.default_rng(0).normal(size=(9, 4)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "traced\n"
