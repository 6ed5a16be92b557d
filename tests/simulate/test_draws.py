import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats

from jaxfactor.simulate import draws
from tests.support.simulators import KEY


@pytest.mark.usefixtures("x64")
def test_the_generator_is_jaxs_threefry():
    words = draws.threefry(jax.random.key_data(KEY), jnp.arange(99, dtype=jnp.uint32))
    np.testing.assert_array_equal(words[0] ^ words[1], jax.random.bits(KEY, (99,), jnp.uint32))


@pytest.mark.usefixtures("x64")
def test_the_normal_quantile_is_scipys_for_every_uniform_draw():
    shares = (np.arange(2**23, dtype=np.float32) + 0.5) * np.float32(2**-23)
    found = np.asarray(jax.jit(draws.normal_quantile)(shares))
    assert np.abs(found - scipy.stats.norm.ppf(shares.astype(float))).max() < 2e-6


def test_subsamples_are_drawn_as_in_float64():
    with jax.enable_x64():
        expected = np.asarray(jax.random.uniform(jax.random.key(1), (50,)))
    np.testing.assert_allclose(draws.as_in_float64(jax.random.key(1), (50,)), expected, atol=1e-7)
