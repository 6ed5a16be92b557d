import re

import pytest

from tests.data import ESTIMATORS


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Heywood case")
def test_the_demo_shows_that_weighting_helps(run):
    code, out, _ = run("demo --assets 400")
    assert code == 0
    fits = {name: float(mean) for name, mean in re.findall(r"^(\w+) +(0\.\d+) ", out, re.M)}
    assert set(fits) == set(ESTIMATORS)
    assert fits["hfa_x"] > fits["apc"] > 0.3
