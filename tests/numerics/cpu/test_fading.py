import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from jaxfactor.numerics.cpu import fading
from jaxfactor.numerics.fading import fading_path
from jaxfactor.runtime.plan import Path, on_path
from tests.data import close
from tests.support.workarounds import normal

pytestmark = pytest.mark.usefixtures("x64")

SEEN = normal(23, 5) > -0.7
SQUARES = normal(23, 5) ** 2 * SEEN
ARGUMENTS = SQUARES, SEEN.astype(float), np.arange(1.0, 6), 4.0


@pytest.mark.parametrize("version", [fading.by_recursion, fading.by_running_sums])
def test_the_path_is_that_of_pandas(version):
    history = pd.DataFrame(np.vstack([ARGUMENTS[2], np.where(SEEN, SQUARES, np.nan)]))
    expected = history.ewm(halflife=4, adjust=False, ignore_na=True).mean().to_numpy()
    before, today = jax.jit(version)(*map(jnp.asarray, ARGUMENTS))
    close(before, expected[:-1])
    close(today, expected[-1])


@pytest.mark.parametrize("path", Path)
def test_only_a_cpu_loops_over_the_periods(path):
    with on_path(path):
        program = str(jax.make_jaxpr(fading_path)(*ARGUMENTS))
    assert ("scan" in program) == (path is not Path.ACCELERATOR)
