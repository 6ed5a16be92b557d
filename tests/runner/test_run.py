import io
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfactor as jf
from tests.data import close
from tests.runner.worker import experiment
from tests.support.experiments import shifted


@pytest.mark.parametrize("options", [{}, {"chunk_size": 7}, {"memory": 1}])
def test_replication_i_depends_on_the_key_and_i_alone(options):
    result = jf.monte_carlo(experiment, jax.random.PRNGKey(3), 50, **options)
    with jax.enable_x64():
        expected = jax.vmap(lambda i: experiment(jax.random.fold_in(jax.random.key(3), i)))(
            jnp.arange(50)
        )
    np.testing.assert_array_equal(result["bits"], expected["bits"])
    close(result["draw"], expected["draw"], 1e-14)
    assert result["draw"].dtype == np.float64
    assert not jax.config.jax_enable_x64


def test_models_come_back_as_a_batch():
    def fit(key):
        return jf.apc(jf.simulate.large_n(key, 20, 12).returns, 1, balanced=True)

    models = jf.monte_carlo(fit, 0, 5, precision="float32")
    assert (models.factors.shape, models.factors.dtype) == ((5, 12, 1), np.float32)


def test_under_grad():
    def second_moment(shift):
        return jnp.mean(jf.monte_carlo(shifted(shift), 0, 300) ** 2)

    draws = jf.monte_carlo(shifted(2.0), 0, 300, precision="float32")
    close(jax.jit(jax.grad(second_moment))(2.0), 2 * draws.mean(), 1e-5)


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_only(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setenv("TERM", "xterm")
    jf.monte_carlo(experiment, 0, 50)
    assert ("50/50" in stream.getvalue()) == terminal
