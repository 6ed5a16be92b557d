"""From what a file holds to returns over a range of dates."""

import numpy as np
import pandas as pd

from jaxfactor.tables.date_text import date_span
from jaxfactor.tables.messages import spell


def from_prices(prices: pd.DataFrame) -> pd.DataFrame:
    """Simple returns. Each runs from the last price, so a halt's move comes on reopening."""
    if (not_positive := np.argwhere(prices.to_numpy() <= 0)).size:
        i, j = not_positive[0].tolist()
        raise ValueError(
            f"A price must be positive, but {prices.columns[j]} has {prices.iat[i, j]!s} on "
            f"{spell(prices.index[i])}. If the file holds returns, leave out --prices."
        )
    return (prices / prices.ffill().shift(1) - 1).iloc[1:]


def between(panel: pd.DataFrame, start: str | None, end: str | None) -> pd.DataFrame:
    """The rows from the beginning of `start` to the close of `end`."""
    if start is None and end is None:
        return panel
    if not isinstance(panel.index, pd.DatetimeIndex):
        raise ValueError("--start and --end need dates, and the file's first column has none.")
    first = None if start is None else date_span(start).start_time
    last = None if end is None else date_span(end).end_time
    chosen = panel.loc[first:last]
    if chosen.empty:
        raise ValueError(
            f"No date lies from {start or 'the start'} to {end or 'the end'}: the file runs from "
            f"{spell(panel.index[0])} to {spell(panel.index[-1])}."
        )
    return chosen
