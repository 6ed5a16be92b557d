import numpy as np


def normal(*shape):
    return np.random.default_rng(sum(shape)).normal(size=shape)
