"""Frequencies, lags, closures and filled zeros."""

import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from jaxfactor.io.returns import from_prices
from jaxfactor.tables.exposures import convert_exposures
from tests.data import simulated

FREQUENCIES = ["B", "D", "W-WED", "W-FRI", "SME", "ME", "BME", "QE"]
quiet = pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")


def dates_seen(returns_dates, table_dates, lag=1, returns=1.0):
    """For each period, the date of the row that it is given."""
    returns = pd.DataFrame(returns, returns_dates, ["A"])
    table = pd.DataFrame(
        {"date": table_dates, "asset": "A", "x": np.arange(len(table_dates)) + 0.5}
    )
    arguments = {"returns": returns, "exposures": table, "lag": lag}
    rows = convert_exposures(arguments)["exposures"]["x"].fillna(-1).to_numpy().astype(int)
    return pd.DatetimeIndex(table_dates).take(rows, allow_fill=True, fill_value=pd.NaT)


@quiet
@pytest.mark.parametrize("ours", ["B", "W-FRI", "ME", "QE"])
@pytest.mark.parametrize("theirs", FREQUENCIES)
@pytest.mark.parametrize("lag", [1, 2])
def test_a_period_sees_the_last_row_that_was_known_before_it_began(ours, theirs, lag):
    grid, known = (pd.date_range("2012", "2018", freq=x) for x in (ours, theirs))
    found = dates_seen(grid[4:], known, lag)
    expected = known[known.searchsorted(grid[4 - lag : -lag], "right") - 1]
    is_due = grid[4 - lag : -lag] >= known[0]
    assert (found[is_due] == expected[is_due])[2:].all()
    assert not (found > grid[4 - lag : -lag]).any()


@quiet
@pytest.mark.parametrize(
    ("ours", "theirs", "span"),
    [("B", "QS", "Q"), ("ME", "QS", "Q"), ("B", "BMS", "M"), ("B", "W-MON", "W"), ("h", "D", "D")],
)
def test_the_start_of_a_span_is_known_only_when_it_ends(ours, theirs, span):
    dates = pd.date_range("2015", periods=60 if ours == "ME" else 400, freq=ours)
    found = dates_seen(dates, pd.date_range("2014", "2021", freq=theirs))
    assert (found.to_period(span) < dates.to_period(span)).all()


@quiet
@pytest.mark.parametrize(("ours", "theirs"), [(10, 20), (20, 10), (20, 28)])
def test_returns_dated_in_mid_month_begin_on_the_date_before(ours, theirs):
    dates, known = (
        pd.date_range("2015", periods=30, freq="MS") + pd.Timedelta(days=x - 1)
        for x in (ours, theirs)
    )
    assert list(dates_seen(dates[2:], known)) == list(known[:-2] if theirs > ours else known[1:-1])


@pytest.mark.parametrize("frequency", ["ME", "W-FRI", "QE"])
def test_a_lag_does_not_reach_across_an_absent_period(frequency):
    grid = pd.date_range("2012", periods=30, freq=frequency)
    holed = grid.delete(12)
    assert list(np.flatnonzero(dates_seen(holed[1:], holed).isna())) == [11]
    assert dates_seen(holed[1:], grid)[11] == grid[12]
    returns, sizes = (pd.DataFrame(simulated(29, 20, seed=i), holed) for i in range(2))
    with pytest.warns(jf.FactorWarning) as caught:
        factor = jf.sorted_factor(returns, sizes).returns
    assert list(np.flatnonzero(factor.isna())) == [0, 12]
    assert "absent before 1 period" in str(caught[0].message)


def test_an_empty_weekend_is_no_period():
    days = pd.date_range("2015-01-05", periods=28)
    is_open = days.day_of_week < 5
    found = dates_seen(days, days[is_open], returns=np.where(is_open, 1, np.nan))
    assert list(found[is_open][1:]) == list(days[is_open][:-1])
    prices = pd.DataFrame(np.where(is_open, 2.0 ** is_open.cumsum(), np.nan), days)
    assert list(from_prices(prices)[0].dropna()) == [1] * 19
