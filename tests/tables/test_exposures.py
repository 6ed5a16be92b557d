import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from tests.data import close
from tests.support.stocks import CODED

SECTORS = np.tile(["101", "206", "311"], 4)


@pytest.mark.parametrize("name", ["sector", None])
def test_codes_given_as_text_are_labels(name):
    model = jf.cross_section_model(
        CODED, pd.Series(SECTORS, CODED.columns, name=name), weights="ols"
    )
    assert list(model.factors) == ["101", "206", "311"]
    close(model.factors, CODED.T.groupby(SECTORS).mean().T)
    close(
        jf.cross_section_model(CODED.to_numpy(), list(SECTORS), weights="ols").factors,
        model.factors,
    )


def test_numbers_saved_as_text_stay_numbers_and_numeric_codes_are_warned_of():
    sizes = pd.Series(np.linspace(1, 2, 12), CODED.columns)
    close(*(jf.cross_section_model(CODED, x).factors for x in (sizes, sizes.astype(str))))
    with pytest.warns(jf.FactorWarning, match="column sector holds numbers"):
        jf.cross_section_model(CODED, pd.DataFrame({"sector": SECTORS.astype(int)}, CODED.columns))
