import numpy as np
import pandas as pd

from jaxfactor.io.returns import from_prices


def test_the_move_across_a_halt_comes_on_reopening():
    days = pd.bdate_range("2020-01-06", periods=4)
    prices = pd.DataFrame({"A": [10, np.nan, 4, 5], "B": [1, 1, 1, np.nan]}, days)
    np.testing.assert_allclose(from_prices(prices), [[np.nan, 0], [-0.6, 0], [0.25, np.nan]])
