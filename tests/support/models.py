from dataclasses import fields

import numpy as np
import pandas as pd

from tests.data import labelled, simulated

FRAME = labelled(simulated())


def assert_identical(found, model):
    for field in fields(model):
        mine, expected = getattr(found, field.name), getattr(model, field.name)
        assert type(mine) is type(expected), field.name
        if isinstance(expected, pd.DataFrame):
            pd.testing.assert_frame_equal(mine, expected, check_exact=True)
        elif isinstance(expected, pd.Series):
            pd.testing.assert_series_equal(mine, expected, check_exact=True)
        else:
            np.testing.assert_array_equal(mine, expected, strict=True)
