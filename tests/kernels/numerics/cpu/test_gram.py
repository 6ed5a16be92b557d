import jax
import pytest

from jaxfactor.kernels.numerics.cpu import gram
from tests.data import close
from tests.support.workarounds import normal

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("version", [gram.plain_gram, gram.blocked_gram])
@pytest.mark.parametrize("shape", [(37, 1301), (201, 650), (130, 640)])
def test_gram(version, shape):
    rows, scale = normal(*shape), normal(shape[1])
    close(jax.jit(version)(rows, scale), (rows * scale**2) @ rows.T)
