import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxfactor.kernels.numerics.cpu.fusion import unfused
from tests.data import close
from tests.support.workarounds import normal

pytestmark = pytest.mark.usefixtures("x64")


def test_unfused():
    close(jax.jit(lambda x: 2 * unfused(jnp.sin)(x + 1))(normal(9)), 2 * np.sin(normal(9) + 1))
