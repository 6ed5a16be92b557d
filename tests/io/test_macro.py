import numpy as np

import jaxfactor as jf
from tests.data import close, shared


def test_fred_md_is_transformed_screened_and_standardised():
    path = shared("data/macro/fred_md_2019-10.csv")
    levels, raw = jf.read_panel(path), jf.read_fred_md(path, outliers=None, standardize=False)
    close(raw["INDPRO"], np.log(levels["INDPRO"]).diff()[2:])
    close(raw["CPIAUCSL"], np.log(levels["CPIAUCSL"]).diff().diff()[2:])
    close(raw["NONBORRES"], levels["NONBORRES"].pct_change(fill_method=None).diff()[2:])
    clean = jf.read_fred_md(path)
    assert clean.shape[1] == 128
    assert clean["NONBORRES"].count() < raw["NONBORRES"].count()
    close(clean.std(), np.ones(128))
