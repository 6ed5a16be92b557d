from functools import partial

import jax.numpy as jnp
import pytest

import jaxfactor as jf
from tests.data import check_gradient, simulated
from tests.support.simulators import KEY

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("bad", [{"case": 5}, {"rho": 1.0}, {"tails": "fat"}, {"periods": 0}])
def test_bad_settings_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        jf.simulate.large_n(KEY, 10, **bad)


def bootstrapped(key, scale):
    return jf.simulate.jones_bootstrap(key, jf.apc(scale * simulated(20, 30), 2, balanced=True))


PATHS = {
    "large_n": lambda at: jf.simulate.large_n(KEY, 30, case=4, rho=at),
    "onatski": lambda at: jf.simulate.onatski(
        KEY, 30, 20, 2, rho=at, beta=at / 2, noise_ratio=3 * at
    ),
    "kapetanios": lambda at: jf.simulate.kapetanios(KEY, 30, 20, 1, theta=at),
    "weak_factors": lambda at: jf.simulate.weak_factors(KEY, 30, 20, variance=at, sharpe=at),
    "jones_bootstrap": partial(bootstrapped, KEY),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PATHS)
def test_pathwise_gradients_match_central_differences(name):
    def mean_square(at):
        return jnp.mean(PATHS[name](at).returns ** 2)

    check_gradient(mean_square, 0.4, 1, 1e-5)
