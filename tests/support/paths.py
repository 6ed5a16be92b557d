import numpy as np
import pytest

from tests.data import close


def slow_but_for(quick, cases):
    return [pytest.param(*x, marks=[] if x in quick else pytest.mark.slow) for x in cases]


def with_outlier(x):
    x = x.copy()
    x[3, 5] = 300
    return x


def assert_same(found, plain):
    np.testing.assert_array_equal(found.status, plain.status)
    for name in ("factors", "loadings", "alpha", "residual_variance", "factor_weights"):
        close(getattr(found, name), getattr(plain, name), 1e-6)
