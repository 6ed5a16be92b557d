"""Dates and names, however a table spells or orders them."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import jaxfactor as jf
from tests.data import close, labelled, simulated, sp500
from tests.frames.spellings import SPELLINGS

RNG = np.random.default_rng(0)
MARKET = labelled(RNG.normal(size=(120, 1)), "M")
BETAS = np.repeat([0.5, 1.5], 60)[:, None]
STOCKS = labelled(BETAS * MARKET.to_numpy() + 0.01 * RNG.normal(size=(120, 3)))


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_time_runs_forward_when_the_newest_date_comes_first(spelling):
    returns = STOCKS.set_axis(SPELLINGS[spelling](STOCKS.index)).iloc[::-1]
    betas = jf.rolling_betas(returns, MARKET, 24)
    assert betas.alpha.index.equals(returns.index)
    close(betas.loadings.loc[returns.index[60]], np.full((3, 1), 0.5), 0.02)
    close(jf.time_series_model(returns, MARKET, half_life=6).loadings, np.full((3, 1), 1.5), 0.01)


def test_an_array_beside_a_table_follows_the_tables_rows():
    model = jf.time_series_model(STOCKS[::-1], MARKET.to_numpy()[::-1], half_life=6)
    close(model.loadings, np.full((3, 1), 1.5), 0.01)


def test_a_forecast_is_picked_by_date_or_by_its_position_as_given():
    forward, backward = (jf.forecast_risk(x, MARKET, 24) for x in (STOCKS, STOCKS[::-1]))
    for period in (0, STOCKS.index[-1], "2009-12", 200912, STOCKS.index[-1].date()):
        close(backward.at(period).loadings, forward.loadings.loc[STOCKS.index[-1]])


@pytest.mark.parametrize("spelling", sorted(set(SPELLINGS) - {"YYYYMM", "periods", "year, month"}))
def test_monthly_returns_on_daily_factors_are_refused(spelling):
    days = pd.date_range("2000-01-01", "2009-12-31")
    daily = pd.Series(RNG.normal(size=len(days)), SPELLINGS[spelling](days))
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


def test_a_missing_or_doubtful_date_is_named():
    with pytest.raises(ValueError, match="no date in row 3"):
        jf.ewma_variance(STOCKS.set_axis(STOCKS.index.where(np.arange(120) != 3)), 6)
    with pytest.warns(jf.FactorWarning, match="day or the month first"):
        jf.ewma_variance(STOCKS[:3].set_axis(["03/02/2024", "02/02/2024", "01/02/2024"]), 6)


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize("spelling", ["YYYYMM", "YYYYMMDD", "text", "datetime.date"])
def test_a_column_of_dates_becomes_the_labels(make, spelling):
    dates = SPELLINGS[spelling](STOCKS.index)[::-1]
    table = make({name: x.to_numpy()[::-1] for name, x in STOCKS.items()} | {"t": list(dates)})
    model = jf.time_series_model(table, MARKET, half_life=6)
    assert (list(model.alpha.index), list(model.factors.index)) == (list(STOCKS), list(dates))
    close(model.loadings, np.full((3, 1), 1.5), 0.01)


def test_dates_are_never_fitted_as_an_asset():
    dated = STOCKS.set_axis(SPELLINGS["YYYYMM"](STOCKS.index).rename("date"))
    long = dated.set_axis([10001, 10002, 10003], axis=1).stack().rename("ret")
    for table in (long.reset_index(), pd.concat([long, long], axis=1, keys=["ret", "retx"])):
        assert list(jf.pca(table, 1).alpha.index) == [10001, 10002, 10003]
    with pytest.raises(ValueError, match="Column 0 of returns holds dates, such as 200001"):
        jf.pca(dated.reset_index().to_numpy(), 1)


CODED = labelled(simulated(30, 12)).set_axis([str(10001 + i) for i in range(12)], axis=1)
SECTORS = np.tile(["101", "206", "311"], 4)


@pytest.mark.parametrize("name", ["sector", None])
def test_codes_given_as_text_are_labels(name):
    model = jf.cross_section_model(
        CODED, pd.Series(SECTORS, CODED.columns, name=name), weights="ols"
    )
    assert list(model.factors) == ["101", "206", "311"]
    close(model.factors, CODED.T.groupby(SECTORS).mean().T)
    close(
        jf.cross_section_model(CODED.to_numpy(), list(SECTORS), weights="ols").factors,
        model.factors,
    )


def test_numbers_saved_as_text_stay_numbers_and_numeric_codes_are_warned_of():
    sizes = pd.Series(np.linspace(1, 2, 12), CODED.columns)
    close(*(jf.cross_section_model(CODED, x).factors for x in (sizes, sizes.astype(str))))
    with pytest.warns(jf.FactorWarning, match="column sector holds numbers"):
        jf.cross_section_model(CODED, pd.DataFrame({"sector": SECTORS.astype(int)}, CODED.columns))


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


def test_a_fit_that_is_exact_by_construction_is_warned_of():
    with pytest.warns(jf.FactorWarning, match="exact by construction in 30 periods"):
        jf.cross_section_model(CODED[["10001"]], np.array([[0.3]]))
    with pytest.warns(jf.FactorWarning, match="a factor to itself: 10012"):
        jf.cross_section_model(CODED, ["oil"] * 11 + ["tech"], weights="ols")


def test_weights_on_assets_that_have_gone_or_have_just_come_are_warned_of():
    returns = labelled(RNG.normal(size=(500, 1)) + RNG.normal(size=(500, 40)))
    returns.iloc[-100:, 3] = returns.iloc[:-6, 7] = np.nan
    model = jf.pca(returns[::-1], 1)
    assert model.periods_absent.to_dict() == dict.fromkeys(returns, 0) | {"A3": 100}
    for source in (model, model.varimax(), jf.covariance(model, shrinkage=0.1)):
        with pytest.warns(jf.FactorWarning) as caught:
            jf.minimum_variance_weights(source)
        gone, short = (str(warning.message) for warning in caught)
        assert "no longer trade: A3." in gone
        assert "far understated: A7." in short
    with pytest.warns(jf.FactorWarning, match="25.0% of the gross weight.*A3"):
        jf.portfolio_risk(model, {"A3": 0.25, "A4": 0.75})


def test_the_sp500s_minimum_variance_portfolio_names_its_delisted_stocks():
    with pytest.warns(jf.FactorWarning) as caught:
        weights = jf.minimum_variance_weights(jf.pca(sp500(), 3))
    message = next(str(x.message) for x in caught if "no longer trade" in str(x.message))
    assert f"trade: {weights.idxmax()}," in message


@pytest.mark.parametrize("form", [pd.DataFrame, np.asarray])
def test_results_over_windows_have_summaries_and_tables(form):
    fits = jf.rolling(jf.pca, form(STOCKS), 24, k=1, step=12)
    row = next(line for line in fits.summary().splitlines() if line.startswith("Mean R-squared"))
    assert "9 fits" in fits.summary()
    close(float(row.split()[2]), np.asarray(fits.r_squared).mean(), 1e-3)
    betas = jf.rolling_betas(form(STOCKS), form(MARKET), 24)
    table = betas.to_frame()
    assert table.shape == (360, 3)
    close(table.iloc[:, 1], np.ravel(betas.loadings))
    close(table["alpha"], np.ravel(betas.alpha))
    assert "loadings" in betas.summary()
