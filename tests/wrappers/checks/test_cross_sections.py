import numpy as np
import pytest

import jaxfactor as jf
from tests.support.stocks import CODED


def test_a_fit_that_is_exact_by_construction_is_warned_of():
    with pytest.warns(jf.FactorWarning, match="exact by construction in 30 periods"):
        jf.cross_section_model(CODED[["10001"]], np.array([[0.3]]))
    with pytest.warns(jf.FactorWarning, match="a factor to itself: 10012"):
        jf.cross_section_model(CODED, ["oil"] * 11 + ["tech"], weights="ols")
