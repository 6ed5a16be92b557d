"""A panel in any layout comes back the same, as a file or as a frame, or is refused."""

import io
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import jaxfactor as jf
from jaxfactor.sklearn import LatentFactors
from jaxfactor.tables.dates import as_dates
from jaxfactor.wrappers.calls.unlabel import aligned
from tests.data import close, shared, slow_but_for

EPOCH, SAS = pd.Timestamp("1970"), pd.Timestamp("1960")
DATES = {
    "iso": lambda dates: {"date": dates.strftime("%Y-%m-%d")},
    "yyyymmdd": lambda dates: {"trade_date": dates.strftime("%Y%m%d").astype(int)},
    "american": lambda dates: {"Date": dates.strftime("%m/%d/%Y")},
    "seconds": lambda dates: {"timestamp": (dates - EPOCH) // pd.Timedelta("1s")},
    "milliseconds": lambda dates: {"open_time": (dates - EPOCH) // pd.Timedelta("1ms")},
    "nanoseconds": lambda dates: {"time": (dates - EPOCH) // pd.Timedelta("1ns")},
    "matlab": lambda dates: {"date": [date.toordinal() + 366 for date in dates]},
    "serial": lambda dates: {"date": (dates - pd.Timestamp("1899-12-30")).days},
    "sas": lambda dates: {"date": (dates - SAS).days},
    "parts": lambda dates: {"year": dates.year, "month": dates.month, "day": dates.day},
}


def drawn(seed, frequency="ME"):
    rng = np.random.default_rng(seed)
    values = rng.normal(0, 0.05, (30, 4)).round(5)
    values[3:-3][rng.random((24, 4)) < 0.1] = values[:4, 1] = values[-5:, 2] = np.nan
    dates = pd.date_range(f"{2001 + seed % 20}-01-01", periods=30, freq=frequency)
    return pd.DataFrame(values, dates, [10001, 10026, 14593, 93436])


def wide(panel, spell):
    return pd.concat([pd.DataFrame(spell(panel.index)), panel.reset_index(drop=True)], axis=1)


def long(panel, spell, key="PERMNO", value="RET"):
    rows = panel.T.stack().dropna()
    assets, dates = (rows.index.get_level_values(i) for i in range(2))
    return pd.DataFrame({key: assets, **spell(dates), value: rows.to_numpy()})


LAYOUTS = {
    "wide": wide,
    "newest first, with row numbers": lambda *x: (
        wide(*x)[::-1].reset_index(drop=True).reset_index()
    ),
    "long": long,
    "long, unknown headings": lambda *x: long(*x, key="Code", value="Mretwd"),
    "long, codes as floats": lambda *x: long(*x).astype({"PERMNO": float}),
    "long, with prices": lambda *x: long(*x).assign(PRC=12.5, SHROUT=5000),
    "wide, with codes": lambda *x: wide(*x).fillna(-99.99),
    "long, with letters and codes": lambda panel, spell: long(panel.fillna(-66), spell).pipe(
        lambda table: table.assign(
            RET=["C" if x == -66 and i % 2 else x for i, x in enumerate(table.RET)]
        )
    ),
}


def as_frame(table):
    (values,), labels = aligned(returns=(table, "T N"))
    return pd.DataFrame(values, as_dates(labels["T"]), labels["N"])


def assert_is(found, panel):
    assert list(found.index) == list(panel.index)
    found = found.set_axis([int(float(name)) for name in found], axis=1)
    assert sorted(found) == sorted(panel)
    close(found[panel.columns], panel)


@pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")
@pytest.mark.parametrize("layout", slow_but_for(["wide", "long, with letters and codes"], LAYOUTS))
@given(seed=st.integers(0, 999), frequency=st.sampled_from(["ME", "B"]))
def test_a_file_and_its_frames_are_the_panel(tmp_path_factory, layout, seed, frequency):
    panel, path = drawn(seed, frequency), tmp_path_factory.mktemp("layouts") / "panel.csv"
    for spell in DATES.values():
        LAYOUTS[layout](panel, spell).to_csv(path, index=False)
        assert_is(jf.read_panel(path), panel)
        assert_is(as_frame(pd.read_csv(path)), panel)
        assert_is(as_frame(pl.read_csv(path, infer_schema_length=None)), panel)


@pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")
@pytest.mark.parametrize(
    "name",
    [
        *("crsp_legacy", "crsp_repeated_rows", "long_year_month", "long_midmonth", "two_keys"),
        *("transposed", "r_write_csv", "yahoo_single"),
    ],
)
def test_pandas_reading_of_a_vendors_file_is_read_panels(name):
    path = shared(f"samples/{name}.csv")
    found, expected = as_frame(pd.read_csv(path)), jf.read_panel(path)
    assert list(found.index) == list(expected.index)
    close(found, expected)


def test_a_frame_is_judged_by_its_values_too():
    panel = drawn(0).fillna(0.01)
    sorts = panel.set_axis(
        pd.MultiIndex.from_product([["Price", "Volume"], ["Low", "High"]]), axis=1
    )
    basis_points = (1e4 * panel).round().clip(-999, None).replace(100, -999)
    for table in (sorts, basis_points, panel.assign(january=panel.index.month == 1)):
        close(as_frame(table), table.astype(float))
    with pytest.raises(ValueError, match="with the columns excess, price"):
        as_frame(long(panel, DATES["iso"], value="excess").assign(price=12.5))


@pytest.mark.filterwarnings("ignore:Read the column:jaxfactor.FactorWarning")
@pytest.mark.parametrize("name", ["tushare_one_stock.csv", "stooq_one_stock.txt"])
def test_one_stock_with_its_code_before_the_date(name):
    table = pd.read_csv(shared(f"samples/{name}")).rename(columns=lambda x: x.strip("<>").lower())
    closes = table.set_index(table.filter(like="date").columns[0])["close"].sort_index()
    found = jf.read_panel(shared(f"samples/{name}"))
    assert list(found.index.strftime("%Y%m%d").astype(int)) == list(closes.index)
    close(found.iloc[:, 0], closes)


def test_a_frame_of_prices_gives_one_field():
    closes = (100 + drawn(0).fillna(0).cumsum()).set_axis(list("ABCD"), axis=1)
    table = pd.concat({"Close": closes, "Open": closes + 1, "Volume": 1e3 * closes}, axis=1)
    with pytest.warns(jf.FactorWarning, match="Read the field Close"):
        assert as_frame(table).equals(closes)


@pytest.mark.parametrize("header", [True, False])
def test_counts_need_no_heading_in_the_first_column(tmp_path, header):
    panel = drawn(0)
    for name in ("matlab", "seconds"):
        table = wide(panel, lambda dates, name=name: {"t": next(iter(DATES[name](dates).values()))})
        table.to_csv(tmp_path / "a.csv", index=False, header=header)
        assert list(jf.read_panel(tmp_path / "a.csv").index) == list(panel.index)
        savemat(tmp_path / "a.mat", {"x": table.to_numpy()})
        close(jf.read_panel(tmp_path / "a.mat"), panel)
        with pytest.raises(ValueError, match="Column 0 of returns holds dates"):
            jf.pca(table.to_numpy(), 1)


def test_large_sizes_are_no_dates_and_a_second_time_is_no_asset(tmp_path):
    sizes = np.random.default_rng(0).integers(1e9, 1.5e9, (30, 3))
    pd.DataFrame(sizes, columns=list("abc")).to_csv(tmp_path / "a.csv", index=False)
    close(jf.read_panel(tmp_path / "a.csv"), sizes)
    table = wide(drawn(0), DATES["milliseconds"]).assign(close_time=lambda x: x.open_time + 59_999)
    table.to_csv(tmp_path / "a.csv", index=False)
    for read in (jf.read_panel, lambda path: as_frame(pd.read_csv(path))):
        with pytest.warns(jf.FactorWarning, match="further dates: close_time"):
            assert_is(read(tmp_path / "a.csv"), drawn(0))


def test_two_columns_of_dates_need_a_choice(tmp_path):
    table = long(drawn(0), lambda x: {"datadate": x - pd.offsets.MonthEnd(3), "public_date": x})
    table.to_csv(tmp_path / "a.csv", index=False)
    for read in (jf.read_panel, jf.read_by_asset):
        with pytest.raises(ValueError, match=r"datadate, public_date\. .* date="):
            read(tmp_path / "a.csv")
    assert_is(jf.read_panel(tmp_path / "a.csv", date="public_date"), drawn(0))
    assert list(jf.read_by_asset(tmp_path / "a.csv", date="public_date")) == ["RET"]
    for frame in (table, table.set_index(["datadate", "PERMNO"])):
        with pytest.raises(ValueError, match="several columns of dates: datadate, public_date"):
            jf.cross_section_model(drawn(0), frame)


@pytest.mark.filterwarnings("ignore:.*counted from 1960:jaxfactor.FactorWarning")
def test_stata_and_sas_keep_their_names_their_dates_and_their_last_row(tmp_path):
    panel = drawn(3).set_axis(["KO", "GE", "XOM", "T"], axis=1)
    table = long(panel, DATES["sas"], key="firm", value="ret")
    table.astype({"firm": "category"}).to_stata(tmp_path / "a.dta", write_index=False)
    # Short records that end in blanks are what pandas miscounts.
    table["note"] = ["x" * 40] + [""] * (len(table) - 1)
    pyreadstat.write_xport(table.astype({"date": float}), tmp_path / "a.xpt", file_format_version=5)
    for name in ("a.dta", "a.xpt"):
        found = jf.read_panel(tmp_path / name)
        assert list(found.index) == list(panel.index)
        close(found[panel.columns], panel)


def test_scikit_learn_reads_a_table_as_the_functions_do():
    panel = drawn(0).fillna(0.01).set_axis(list("ABCD"), axis=1)
    expected = LatentFactors(k=1).fit_transform(panel.to_numpy())
    for table in (wide(panel, DATES["seconds"]), long(panel, lambda x: {"date": x}, key="ticker")):
        close(LatentFactors(k=1).fit_transform(pl.from_pandas(table)), expected)


@given(st.data())
def test_damaged_text_gives_a_table_or_a_value_error(tmp_path_factory, data):
    path = tmp_path_factory.mktemp("damaged") / "a.csv"
    layout, spell = (data.draw(st.sampled_from(list(x.values()))) for x in (LAYOUTS, DATES))
    text = io.StringIO(layout(drawn(0), spell).to_csv(index=False))
    for place, junk in data.draw(st.lists(st.tuples(st.integers(0, 400), st.text(',;"\n-.e9 ')))):
        text.seek(place)
        text.write(junk)
    path.write_text(text.getvalue())
    try:
        with warnings.catch_warnings(action="ignore"):
            outcome = jf.read_panel(path)
    except ValueError as error:
        outcome = error
    assert isinstance(outcome, pd.DataFrame) or "Cannot read" in str(outcome)


def test_a_year_and_a_month_after_the_assets_are_the_dates():
    dates = pd.date_range("2000-01-31", periods=30, freq="ME")
    returns = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 6))).add_prefix("A")
    with warnings.catch_warnings(action="ignore", category=jf.FactorWarning):
        (values,), labels = aligned(
            returns=(returns.assign(year=dates.year, month=dates.month), "T N")
        )
    np.testing.assert_array_equal(values, returns)
    assert list(labels["T"]) == list(dates)


def test_the_first_infinity_of_a_long_frame_is_named_by_row_and_column():
    dates = pd.date_range("2020-01-01", periods=6).repeat(3)
    table = pd.DataFrame({"date": dates, "ticker": list("ABC") * 6, "ret": np.arange(18) / 999})
    table.loc[[3, 7], "ret"] = np.inf
    with pytest.raises(ValueError, match="row 3, column ret is infinite"):
        jf.pca(table, 1)
