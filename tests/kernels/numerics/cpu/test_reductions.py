import jax.numpy as jnp
import numpy as np
import pytest

from jaxfactor.kernels.numerics.cpu import reductions
from tests.data import close
from tests.support.workarounds import normal

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("version", [reductions.at_once, reductions.in_groups])
@pytest.mark.parametrize("periods", [21, 23, 24])
def test_reductions(version, periods):
    panel, scale = jnp.asarray(normal(periods, 40)), jnp.asarray(normal(40))
    most, total = version(lambda row, by: [row, row * by], 1, (panel,), (scale,))
    close(total, np.sum(panel, axis=0) * scale)
    close(most, np.max(panel, axis=0))
