import numpy as np

from tests.data import close


def with_outlier(x):
    x = x.copy()
    x[3, 5] = 300
    return x


def assert_same(found, plain):
    np.testing.assert_array_equal(found.status, plain.status)
    for name in ("factors", "loadings", "alpha", "residual_variance", "factor_weights"):
        close(getattr(found, name), getattr(plain, name), 1e-6)
