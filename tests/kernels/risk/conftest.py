import pytest

import jaxfactor as jf
from tests.support.risk import FACTORS, RETURNS


@pytest.fixture
def model():
    return jf.time_series_model(RETURNS, FACTORS)
