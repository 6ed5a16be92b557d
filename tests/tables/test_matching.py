import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from jaxfactor.tables.matching import positions_in
from tests.data import close, labelled, simulated
from tests.support.spellings import SPELLINGS
from tests.support.stocks import CODED, MARKET, STOCKS


def test_factors_of_twice_the_frequency_are_refused():
    halves = pd.DataFrame(simulated(60, 2), pd.date_range("2000-01-15", periods=60, freq="SME"))
    with pytest.raises(ValueError, match="different frequencies"):
        jf.time_series_model(labelled(simulated(30, 5)), halves)


@pytest.mark.parametrize("spelling", sorted(set(SPELLINGS) - {"YYYYMM", "periods", "year, month"}))
def test_monthly_returns_on_daily_factors_are_refused(spelling):
    rng = np.random.default_rng(100)
    days = pd.date_range("2000-01-01", "2009-12-31")
    daily = pd.Series(rng.normal(size=len(days)), SPELLINGS[spelling](days))
    with pytest.raises(ValueError, match="different frequencies"):
        jf.time_series_model(STOCKS.set_axis(SPELLINGS[spelling](STOCKS.index)), daily)


@pytest.mark.parametrize(
    ("origin", "first", "second"),
    [
        ("Europe/Berlin", "UTC", "Europe/Berlin"),
        ("UTC", "America/New_York", "Asia/Tokyo"),
        ("UTC", "America/New_York", None),
    ],
)
def test_equal_instants_match_across_time_zones(origin, first, second):
    starts = pd.date_range("2000-01-01", periods=120, freq="MS", tz=origin)
    returns = STOCKS.set_axis(starts.tz_convert(first))
    model = jf.time_series_model(returns, MARKET.set_axis(starts.tz_convert(second)))
    close(model.loadings, jf.time_series_model(STOCKS, MARKET).loadings)


def test_each_zones_own_midnight_matches_and_a_doubtful_month_is_warned_of():
    starts = pd.date_range("2000-01-01", periods=120, freq="MS")
    berlin = MARKET.set_axis(starts.tz_localize("Europe/Berlin"))
    model = jf.time_series_model(STOCKS.set_axis(starts.tz_localize("Europe/London")), berlin)
    close(model.loadings, jf.time_series_model(STOCKS, MARKET).loadings)
    with pytest.warns(jf.FactorWarning) as caught:
        jf.time_series_model(STOCKS.set_axis(starts), berlin.tz_convert("UTC"))
    assert "hours apart and in different months" in str(caught[0].message)


@pytest.mark.parametrize("kind", [int, float, lambda code: f"{code}.0"])
def test_a_code_is_one_asset_in_any_type(kind):
    codes = [kind(code) for code in CODED.columns]
    sizes = np.linspace(1, 2, 12)
    model = jf.cross_section_model(CODED, pd.Series(sizes, CODED.columns))
    close(jf.cross_section_model(CODED, pd.Series(sizes, codes)[::-1]).factors, model.factors)
    rows = pd.MultiIndex.from_product([SPELLINGS["YYYYMM"](CODED.index), codes], names=["t", "id"])
    long = pd.DataFrame({"size": np.tile(sizes, 30)}, rows)
    for table in (long, long.reset_index(), long.reset_index("id")):
        close(jf.cross_section_model(CODED, table, lag=0).factors, model.factors)
    close(jf.portfolio_risk(model, {codes[2]: 1.0}).betas, sizes[2:3])
    with pytest.raises(ValueError, match="duplicate labels among its assets"):
        jf.pca(CODED.rename(columns={"10002": 10001}), 1)


def test_months_align_with_months_and_disjoint_dates_are_an_error():
    frame = labelled(simulated(30, 4))
    starts = frame.set_axis(frame.index.to_period("M").to_timestamp())
    close(jf.spanning_r2(frame[["A0"]], starts.iloc[::-1]).least, 1)
    with pytest.raises(ValueError, match="no periods in common"):
        jf.spanning_r2(frame, frame.shift(100, freq="ME"))


def test_a_last_month_to_date_is_matched_by_month():
    ends = pd.date_range("2020-01-31", periods=12, freq="ME")
    traded = (ends - pd.Timedelta(days=1))[:-1].append(pd.DatetimeIndex(["2020-12-02"]))
    assert list(positions_in("factors", ends, "returns", traded, "T")) == list(range(12))
