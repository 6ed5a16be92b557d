import numpy as np
import pytest

import jaxfactor as jf
from tests.support.stocks import STOCKS


def test_a_missing_or_doubtful_date_is_named():
    with pytest.raises(ValueError, match="no date in row 3"):
        jf.ewma_variance(STOCKS.set_axis(STOCKS.index.where(np.arange(120) != 3)), 6)
    with pytest.warns(jf.FactorWarning, match="day or the month first"):
        jf.ewma_variance(STOCKS[:3].set_axis(["03/02/2024", "02/02/2024", "01/02/2024"]), 6)
