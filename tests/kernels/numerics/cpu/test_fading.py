import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from jaxfactor.kernels.numerics.fading import fading_path
from jaxfactor.kernels.runtime.plan import ExecutionPath, on_path
from tests.data import close
from tests.support.workarounds import normal

pytestmark = pytest.mark.usefixtures("x64")

SEEN = normal(23, 5) > -0.7
SQUARES = normal(23, 5) ** 2 * SEEN
ARGUMENTS = SQUARES, SEEN.astype(float), np.arange(1.0, 6), 4.0


@pytest.mark.parametrize("half_life", [4, 0.01])
@pytest.mark.parametrize("path", [ExecutionPath.CPU, ExecutionPath.ACCELERATOR])
def test_the_path_is_that_of_pandas(path, half_life):
    history = pd.DataFrame(np.vstack([ARGUMENTS[2], np.where(SEEN, SQUARES, np.nan)]))
    expected = history.ewm(halflife=half_life, adjust=False, ignore_na=True).mean().to_numpy()
    with on_path(path):
        before, today = jax.jit(fading_path)(*map(jnp.asarray, ARGUMENTS[:3]), half_life)
    close(before, expected[:-1])
    close(today, expected[-1])


@pytest.mark.parametrize("path", ExecutionPath)
def test_only_a_cpu_loops_over_the_periods(path):
    with on_path(path):
        program = str(jax.make_jaxpr(fading_path)(*ARGUMENTS))
    assert ("scan" in program) == (path is not ExecutionPath.ACCELERATOR)
