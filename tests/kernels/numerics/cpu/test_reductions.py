import jax.numpy as jnp
import numpy as np
import pytest

from jaxfactor.kernels.numerics.cpu import reductions
from tests.data import close
from tests.support.workarounds import normal

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("version", [reductions.at_once, reductions.in_groups])
def test_reductions(version):
    panel, scale = jnp.asarray(normal(23, 40)), jnp.asarray(normal(40))
    rules = reductions.SUM, reductions.MAXIMUM
    total, most = version(lambda row, by: (row * by, row), rules, (panel,), (scale,))
    close(total, np.sum(panel, axis=0) * scale)
    close(most, np.max(panel, axis=0))
