import jax
import numpy as np
import pytest

from jaxfactor.kernels.numerics.cpu import eigenvalues
from tests.data import close
from tests.support.workarounds import normal

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("version", [eigenvalues.by_eigh, eigenvalues.by_bisection])
def test_eigenvalues(version):
    matrix = normal(50, 50) + normal(50, 50).T
    close(jax.jit(version, static_argnums=1)(matrix, 19), np.linalg.eigvalsh(matrix)[:-20:-1])
