import numpy as np
import pandas as pd
import pytest

from jaxfactor.tables.calendar import Calendar
from tests.data import labelled, simulated

DAYS = pd.bdate_range("2015-01-01", periods=900)


@pytest.mark.parametrize(
    ("dates", "expected"),
    [
        (DAYS, 252),
        (DAYS[:8], 252),
        (DAYS.delete(range(200, 500)), 252),
        (pd.date_range("2015", periods=99), 365),
        (DAYS[::3], 87),
        (DAYS[::5], 52),
        (pd.date_range("2015", periods=99, freq="SME"), 24),
        (pd.date_range("2015", periods=40, freq="ME").delete([5, 6, 20]), 12),
        (pd.date_range("2015", periods=999, freq="h"), 8766),
    ],
)
def test_the_returns_in_a_year(dates, expected):
    assert Calendar(dates).per_year() == expected
    rows = pd.date_range(dates[0], dates[-1]).union(dates)
    assert Calendar(rows, np.where(rows.isin(dates), 0, np.nan)[:, None]).per_year() == expected


def test_a_holiday_is_no_delisting():
    returns = simulated(60, 40)
    returns[30:33, :10] = returns[40:, 10] = returns[[20, 45], 11] = returns[50] = np.nan
    returns[15:, 12:15] = returns[5:7, 2:] = np.nan
    trading = Calendar(DAYS[:60], returns).is_trading()
    assert trading[:, :10].all()
    assert list(np.flatnonzero(~trading[:, 10])) == list(range(40, 60))
    assert list(np.flatnonzero(~trading[:, 11])) == [20]  # Nothing yet tells it from a delisting.
    assert not trading[25:, 12:15].any()
    assert not Calendar(labelled(returns).index, returns).is_trading()[30, :10].any()
