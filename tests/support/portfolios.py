from tests.data import labelled, simulated

RETURNS = labelled(simulated(60, 16))


DECIMALS = labelled(simulated(48, 16) / 100)
