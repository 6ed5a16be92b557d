import numpy as np
import pytest

from jaxfactor.kernels.runtime.size_classes import copy_into


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("shape", [(5, 3), (5, 256), (5, 700), (1, 300), (300,), (2, 3, 300)])
def test_a_copy_is_whole_however_its_source_is_stored(shape, order):
    source = np.random.default_rng(0).normal(size=shape).copy(order)
    for view in (source, source[::-1], source[..., ::-1]):
        padded = np.zeros([size + 2 for size in shape])
        copy_into(padded[tuple(map(slice, shape))], view)
        np.testing.assert_array_equal(padded, np.pad(view, (0, 2)))
