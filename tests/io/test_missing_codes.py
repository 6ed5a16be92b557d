import numpy as np
import pytest

import jaxfactor as jf
from tests.data import labelled

VALUES = np.array([[0.25, -0.5], [np.nan, 0.125], [0.0625, -0.25]])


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


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("layout", ["wide", "DLRETX", "x"])
class TestCodes:
    @pytest.mark.parametrize("code", [-99.99, -66])
    def test_a_code_among_float32_decimals_is_missing(self, tmp_path, layout, suffix, code):
        path = saved(tmp_path, np.nan_to_num(VALUES, nan=code).astype("float32"), layout, suffix)
        np.testing.assert_array_equal(jf.read_panel(path), VALUES)
        if layout == "DLRETX":
            np.testing.assert_array_equal(jf.read_by_asset(path)["DLRETX"], VALUES.ravel())

    def test_one_that_could_be_a_loss_is_kept_and_named(self, tmp_path, layout, suffix):
        percent = np.nan_to_num(100 * VALUES, nan=-66)
        with pytest.warns(jf.FactorWarning, match=r"CRSP's codes.*\(-66\), in (A0|DLRETX|x)\."):
            panel = jf.read_panel(saved(tmp_path, percent, layout, suffix))
        np.testing.assert_array_equal(panel, percent)


def test_whole_numbers_and_quoted_prices_are_no_codes(tmp_path):
    values = np.array([[-66.0, 3], [7, 9], [8, 5]])
    np.testing.assert_array_equal(jf.read_panel(saved(tmp_path, values, "wide", "csv")), values)
    with pytest.warns(jf.FactorWarning, match="bid-ask midpoint"):
        np.testing.assert_array_equal(
            jf.read_panel(saved(tmp_path, values, "PRC", "csv")), abs(values)
        )
