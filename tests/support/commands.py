import pandas as pd

from tests.data import labelled, simulated

RETURNS = labelled(simulated())


def table(path, levels=1):
    return pd.read_csv(path, index_col=list(range(levels)))
