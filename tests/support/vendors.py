import numpy as np
import pandas as pd

DATES = pd.date_range("1998-11-30", periods=16, freq="ME")


PANEL = pd.DataFrame(
    np.random.default_rng(0).normal(0, 0.1, (16, 3)).round(4),
    DATES.rename("date"),
    ["LOW", "KO", "GE"],
)


LONG = PANEL.rename_axis(columns="ticker").unstack().rename("ret").reset_index()


def same(found, expected=PANEL):
    assert list(found.columns) == list(expected.columns)
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found, expected, rtol=1e-13)
