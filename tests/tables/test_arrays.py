import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from jaxfactor.tables.arrays import as_floats, has_gaps


@pytest.mark.parametrize("row", [0, 2, -1])
def test_a_gap_is_found_in_any_row_and_hides_no_infinity(row):
    array = np.ones((5, 3))
    assert not has_gaps("returns", array, None)
    array[row, 1] = np.nan
    assert has_gaps("returns", array, None)
    array[3, 2] = np.inf
    with pytest.raises(ValueError, match="infinite value"):
        has_gaps("returns", array, None)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_an_array_keeps_a_vendors_code_with_a_warning(dtype):
    array = np.array([[1, -99.99], [-100, np.nan], [-999, -66]], dtype)
    with pytest.warns(jf.FactorWarning, match="returns has 2 values of -99.99 or -999"):
        kept, _ = as_floats("returns", array, ("T", "N"))
    np.testing.assert_array_equal(kept, array)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_frame_loses_a_vendors_code_at_either_precision(dtype):
    frame = pd.DataFrame(np.array([[0.5, -99.99], [-999, -1.5]], dtype))
    with pytest.warns(jf.FactorWarning, match="Took 2 values"):
        cleaned, _ = as_floats("returns", frame, ("T", "N"))
    np.testing.assert_array_equal(cleaned, [[0.5, np.nan], [np.nan, -1.5]])
