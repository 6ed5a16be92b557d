"""A user's function is traced on each call, and compiled again only if it has changed."""

import logging

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfactor as jf
from tests.data import close, simulated, slow_but_for

X = simulated(30, 8)
STATE = {"scale": 1.0, "array": np.ones(8)}


def scale():
    return STATE["scale"] * STATE["array"][None, :]


def draw(key):
    return jax.random.normal(key, (1, 8)) * scale()


def scaled_pca(returns, k):
    return jf.pca(returns * scale(), k, balanced=True)


def weighted_mean(returns, period_weights):
    return period_weights @ (returns * scale()).sum(axis=1) / period_weights.sum()


def distance(x):
    return (x - scale().sum()) ** 2


CALLS = {
    "monte_carlo": lambda: jf.monte_carlo(draw, 0, 4),
    "rolling": lambda: jf.rolling(scaled_pca, X, 28, k=1).alpha,
    "backtest": lambda: jf.backtest(scaled_pca, X, 28, k=1).weights,
    "cross_validate": lambda: jf.cross_validate(scaled_pca, X, 2, k=1).sharpe,
    "split_half": lambda: jf.split_half(np.hstack([X, X]), 1, [scaled_pca], splits=2)["mean_r2"],
    "influence": lambda: jf.influence(weighted_mean, X).value,
    "jackknife_errors": lambda: jf.jackknife_errors(weighted_mean, X),
    "tune": lambda: jf.tune(distance, 0.0).parameters,
}
QUICK = set(CALLS) - {"backtest", "cross_validate"}


@pytest.fixture(autouse=True)
def _fresh_state(monkeypatch):
    monkeypatch.setitem(STATE, "scale", 1.0)
    monkeypatch.setitem(STATE, "array", np.ones(8))


@pytest.mark.parametrize("name", slow_but_for(QUICK, CALLS))
def test_an_array_changed_in_place_is_seen(name):
    before = np.array(CALLS[name]())
    STATE["array"][0] = 10
    assert np.abs(np.array(CALLS[name]()) - before).max() > 1e-3 * np.abs(before).max()
    STATE["array"][0] = 1
    close(CALLS[name](), before, 1e-12)


def test_a_changed_number_is_seen():
    def experiment(key):
        return STATE["scale"] * jax.random.normal(key)

    def total(window):
        return STATE["scale"] * jnp.sum(window)

    before = jf.monte_carlo(experiment, 0, 4), jf.rolling(total, X, 28)
    STATE["scale"] = 10.0
    close(jf.monte_carlo(experiment, 0, 4), 10 * before[0])
    close(jf.rolling(total, X, 28), 10 * before[1])


@pytest.mark.parametrize(
    "name", slow_but_for(QUICK, ["monte_carlo", "rolling", "backtest", "split_half"])
)
def test_nothing_is_compiled_again_if_nothing_changed(name, caplog):
    CALLS[name]()
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        CALLS[name]()
        jax.jit(lambda x: x + 1)(0.0)
    assert sum(line.startswith("Compiling") for line in caplog.messages) == 1
