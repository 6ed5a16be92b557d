import jax
import pytest

import jaxfactor as jf


@pytest.fixture(autouse=True)
def _accelerator():
    with jax.enable_x64(), jf.execution("accelerator", memory=2**31):
        yield
