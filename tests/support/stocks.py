import numpy as np

from tests.data import labelled, simulated

RNG = np.random.default_rng(0)


MARKET = labelled(RNG.normal(size=(120, 1)), "M")


BETAS = np.repeat([0.5, 1.5], 60)[:, None]


STOCKS = labelled(BETAS * MARKET.to_numpy() + 0.01 * RNG.normal(size=(120, 3)))


CODED = labelled(simulated(30, 12)).set_axis([str(10001 + i) for i in range(12)], axis=1)
