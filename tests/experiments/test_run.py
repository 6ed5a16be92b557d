import io
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfactor as jf
from tests.data import close
from tests.experiments.worker import experiment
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
        return jnp.mean(jf.monte_carlo(shifted(shift), 0, 300, precision="float32") ** 2)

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


def test_a_precision_that_a_transformation_cannot_keep_is_refused_or_named():
    def mean(**options):
        return jax.jit(lambda x: jf.monte_carlo(shifted(x), 0, 4, **options).mean())(2.0)

    with pytest.raises(ValueError, match="enable_x64"):
        mean(precision="float64")
    with pytest.warns(jf.FactorWarning, match="other draws"):
        mean()


def test_each_status_is_counted_and_survives_a_checkpoint(tmp_path):
    def experiment(key):
        draw = jax.random.uniform(key)
        return {"draw": draw, "status": jnp.int32(jf.Status.HEYWOOD) * (draw < 0.3).astype("int32")}

    for _ in range(2):
        with pytest.warns(jf.FactorWarning, match="HEYWOOD") as caught:
            found = jf.monte_carlo(experiment, 0, 50, checkpoint=tmp_path / "run.npz")
        assert f"HEYWOOD in {np.sum(found['draw'] < 0.3)} of 50" in str(caught[0].message)


@pytest.mark.slow
def test_a_result_with_a_status_is_taken_at_its_word():
    def count(key):
        return jf.count_factors(jax.random.normal(key, (30, 30)), balanced=True)

    assert jf.monte_carlo(count, 0, 8, reduce="mean").failed == 0
