import numpy as np
import pytest

import jaxfactor as jf
from tests.data import labelled


def saved(tmp_path, values, layout, suffix):
    frame, path = labelled(values).rename_axis("date"), tmp_path / f"a.{suffix}"
    if layout != "wide":
        frame = frame.rename_axis(columns="ticker").stack().to_frame(layout).reset_index()
    if suffix == "csv":
        frame.astype(dict.fromkeys(frame.select_dtypes("number"), float)).to_csv(
            path, index=layout == "wide"
        )
    else:
        frame.to_parquet(path)
    return path


def test_whole_numbers_and_quoted_prices_are_no_codes(tmp_path):
    values = np.array([[-66.0, 3], [7, 9], [8, 5]])
    np.testing.assert_array_equal(jf.read_panel(saved(tmp_path, values, "wide", "csv")), values)
    with pytest.warns(jf.FactorWarning, match="bid-ask midpoint"):
        np.testing.assert_array_equal(
            jf.read_panel(saved(tmp_path, values, "PRC", "csv")), abs(values)
        )
