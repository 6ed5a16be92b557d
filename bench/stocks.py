"""The panels of stocks beside the checkout, and how each is traded."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxfactor as jf

FOLDER = Path(__file__).parents[2] / "shared/data/stocks"


class Stocks(NamedTuple):
    """Decimal returns, and the periods in a window, in a holding and in a year."""

    returns: pd.DataFrame
    window: int
    hold: int
    year: int


def panels():
    prices = jf.read_panel(FOLDER / "sp500_daily_prices.csv")
    daily = (prices / prices.shift(1) - 1).iloc[1:]
    return {
        "daily": Stocks(daily[daily.count(axis=1) > 50], 252, 21, 252),
        "weekly": Stocks(jf.read_panel(FOLDER / "weekly_1618.csv"), 104, 6, 52),
        "monthly": Stocks(jf.read_panel(FOLDER / "characteristics_145.csv"), 60, 6, 12),
    }


def _percent(name):
    return jf.read_panel(FOLDER / name) / 100


def ftse():
    return _percent("ftse_daily.csv.gz")


def other_panels():
    """The panels on which only the forecasts of risk are checked."""
    return {
        "FTSE 2004-12": Stocks(ftse()["2003":"2012"], 252, 21, 252),
        "FTSE 2015-23": Stocks(ftse()["2014":"2023"], 252, 21, 252),
        "Nikkei": Stocks(_percent("nikkei_weekly.csv"), 104, 4, 52),
        "multi-asset": Stocks(_percent("multi_asset_monthly.csv"), 36, 1, 12),
    }


def windows(data):
    """Each window's complete stocks, their later returns, with zeros in gaps, and their columns."""
    values = data.returns.to_numpy()
    for end in range(data.window, len(values), data.hold):
        past, later = values[end - data.window : end], values[end : end + data.hold]
        kept = np.flatnonzero(past.std(axis=0) > 0)
        yield past[:, kept], np.nan_to_num(later[:, kept]), kept
