"""The data behind every record. Changing it would void them all, so only add to it."""

from pathlib import Path

import numpy as np
import pandas as pd


def normal(seed, *shape):
    """NumPy promises that this generator's stream never changes."""
    return np.random.RandomState(seed).normal(size=shape)


def true_factors(periods):
    return 0.3 + normal(0, periods, 2) * [2, 1.2]


def panel(periods, assets, gaps=False):
    scale = 2.5 * np.exp(0.2 * normal(1, periods, 1) + 0.2 * normal(2, 1, assets))
    returns = true_factors(periods) @ (0.5 + normal(3, 2, assets))
    returns += scale * normal(4, periods, assets)
    return np.where(gaps & (normal(5, periods, assets) > 1.3), np.nan, returns)


def labelled(values, prefix="A"):
    dates = pd.date_range("2000-01-31", periods=len(values), freq="ME")
    return pd.DataFrame(values, dates, [f"{prefix}{i}" for i in range(values.shape[1])])


RETURNS, GAPPY = labelled(panel(30, 96)), labelled(panel(30, 96, gaps=True))
# A checkpoint knows its data to the bit, and the last bit of RETURNS depends on the processor.
STORED_RETURNS = labelled(np.load(Path(__file__).with_name("split_half_returns.npy")))
FEW, FACTORS = labelled(panel(48, 6)), labelled(true_factors(48), "M")
EXPOSURES = pd.DataFrame(normal(6, 6, 2), FEW.columns, ["size", "value"])
WEIGHTS = pd.Series([0.3, 0.3, 0.2, 0.2, 0.1, -0.1], FEW.columns)
