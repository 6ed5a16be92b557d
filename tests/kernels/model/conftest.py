import pytest

import jaxfactor as jf
from tests.support.models import FRAME


@pytest.fixture
def model():
    return jf.apc(FRAME, 2)
