import jax
import pytest

from jaxfactor.kernels.numerics.cpu import products
from tests.data import close
from tests.support.workarounds import normal

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("rows", [3, 6])
@pytest.mark.parametrize("length", [50, 1200])
def test_thin_products(rows, length):
    thin, panel = normal(rows, length), normal(30, length)
    contract = jax.jit(products.contract, static_argnums=2)
    close(contract(thin, panel, 1), thin @ panel.T)
    close(contract(thin, panel.T, 0), thin @ panel.T)
