import numpy as np

from tests.data import simulated

RNG = np.random.default_rng(0)


RETURNS, EXPOSURES = simulated(30, 16, gaps=True), RNG.normal(size=(30, 16, 3))
