import jax
import numpy as np
import pytest

from jaxfactor.kernels.numerics.gram import gram
from tests.data import close

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("length", [50, 1100, 17000])
def test_gram_at_each_blocking(length):
    rng = np.random.default_rng(0)
    rows, scale = rng.normal(size=(5, length)), rng.random(length)
    close(jax.jit(gram)(rows, scale), rows * scale**2 @ rows.T, 1e-13)
