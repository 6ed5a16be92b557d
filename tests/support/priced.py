import numpy as np

from tests.data import labelled

RNG = np.random.default_rng(0)


FACTORS = labelled(RNG.normal(0.3, 1, (120, 2)), "F")


RETURNS = labelled(FACTORS.to_numpy() @ RNG.normal(1, 1, (2, 15)) + RNG.normal(size=(120, 15)))
