import pytest

import jaxfactor as jf
from tests.data import real


@pytest.mark.slow
def test_split_half_gives_the_known_figures_on_weekly_returns():
    table = jf.split_half(real("stocks/weekly_1618.csv"), 3, ["apc", jf.apc_x], splits=12)
    assert (abs(table["mean_r2"] - [0.63, 0.87]) < 0.005 + 4 * table["mean_r2_se"]).all()
