"""The panels of stocks beside the checkout, and how each is traded."""

from pathlib import Path
from typing import NamedTuple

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
