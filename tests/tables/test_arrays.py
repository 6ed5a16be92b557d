import numpy as np
import pytest

from jaxfactor.tables.arrays import has_gaps


@pytest.mark.parametrize("row", [0, 2, -1])
def test_a_gap_is_found_in_any_row_and_hides_no_infinity(row):
    array = np.ones((5, 3))
    assert not has_gaps("returns", array, None)
    array[row, 1] = np.nan
    assert has_gaps("returns", array, None)
    array[3, 2] = np.inf
    with pytest.raises(ValueError, match="infinite value"):
        has_gaps("returns", array, None)
