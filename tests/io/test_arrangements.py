"""Files as vendors lay them out."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from jaxfactor.io import delimited, read
from tests.data import shared
from tests.support.vendors import LONG, PANEL, same


def told(path, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        panel = jf.read_panel(path, **options)
    notes = [str(note.message) for note in caught]
    assert len(notes) == len(set(notes))
    return panel, " ".join(notes)


@pytest.fixture(params=["cells", "pyarrow", "one column", "pandas"])
def text(request, tmp_path, monkeypatch):
    """Reads some text, in each of the four ways."""
    if request.param != "cells":
        monkeypatch.setattr(read, "_LARGE_FILE", 0)
        monkeypatch.setattr(delimited, "_PARSED_BYTES", 400)
    if request.param == "one column":
        monkeypatch.setattr(delimited, "_MANY_COLUMNS", 1)
    if request.param == "pandas":
        monkeypatch.setattr(delimited, "find_spec", lambda _: None)

    def reader(content, **options):
        (tmp_path / "file.csv").write_text(content, "utf-8")
        return told(tmp_path / "file.csv", **options)

    return reader


SAMPLES = {
    "crsp_legacy.csv": (36, 6, "Compounded 2 delisting returns"),
    "crsp_repeated_rows.csv": (36, 6, "repeat an earlier one"),
    "crsp.dta": (36, 6, ""),
    "long_year_month.csv": (36, 6, ""),
    "long_midmonth.csv": (36, 6, "monthly"),
    "two_keys.csv": (36, 12, "signalname,port together"),
    "transposed.csv": (36, 6, "each row was read as an asset"),
    "r_write_csv.csv": (36, 4, "row numbers"),
    "yfinance.csv": (60, 6, "field Close"),
    "yfinance.parquet": (60, 6, "field Close"),
    "yahoo_single.csv": (60, 1, "field Adj Close"),
    "bloomberg.xlsx": (60, 6, ""),
    "bloomberg_missing.xlsx": (60, 6, ""),
    "datastream_error.xlsx": (60, 5, "failed to deliver"),
}


def sample(name, **options):
    return told(shared(f"samples/{name}"), **options)[0]


@pytest.mark.parametrize("name", SAMPLES)
def test_each_sample_has_its_shape_and_says_what_was_done(name, monkeypatch):
    panel, notes = told(shared(f"samples/{name}"))
    assert panel.shape == SAMPLES[name][:2]
    assert SAMPLES[name][2] in notes
    assert isinstance(panel.index, pd.DatetimeIndex)
    monkeypatch.setattr(read, "_LARGE_FILE", 0)
    quick, quick_notes = told(shared(f"samples/{name}"))
    pd.testing.assert_frame_equal(quick, panel, check_exact=True)
    assert quick_notes == notes


def test_the_samples_numbers():
    crsp, plain = sample("crsp_legacy.csv"), sample("transposed.csv")
    np.testing.assert_allclose(crsp.iloc[-1, :3], [-0.64, -0.9, 0.158056])
    same(sample("crsp_repeated_rows.csv"), crsp)
    assert sample("crsp_legacy.csv", value="RET").iloc[-1, 0] != pytest.approx(-0.64)
    assert sample("crsp_legacy.csv", value="PRC").loc["2018-06-29", "10001"] == 12.5
    same(sample("long_midmonth.csv"), plain)
    np.testing.assert_array_equal(sample("long_year_month.csv"), plain)
    yahoo = pd.read_csv(
        shared("samples/yfinance.csv"), header=[0, 1], index_col=0, parse_dates=True
    )
    same(sample("yfinance.csv"), yahoo["Close"])
    same(sample("yfinance.parquet", value="volume"), yahoo["Volume"])
    same(sample("bloomberg.xlsx"), yahoo["Close"].add_suffix(" US Equity"))
    same(sample("datastream_error.xlsx"), yahoo["Close"].drop(columns="XOM"))
    assert sample("bloomberg_missing.xlsx").iloc[:2, 1].isna().all()
    assert sample("yahoo_single.csv").iloc[0, 0] == 97.696
    levels = pd.read_csv(shared("samples/fred_qd.csv"), skiprows=[1, 2])
    fred = jf.read_fred_md(shared("samples/fred_qd.csv"), standardize=False)
    np.testing.assert_allclose(fred["GDPC1"], np.log(levels["GDPC1"]).diff()[2:])


def parted(frame, year="%Y", month="%m"):
    dates = frame["date"].dt
    parts = {"Year": dates.strftime(year), "Month": dates.strftime(month)}
    return pd.concat([pd.DataFrame(parts), frame.drop(columns="date")], axis=1).to_csv(index=False)


def with_fields(*fields):
    return pd.concat({name: PANEL + (name != "Adj Close") for name in fields}, axis=1)


def flattened(form):
    table = with_fields("Open", "Adj Close", "Volume")
    return table.set_axis([form.format(*name) for name in table], axis=1).to_csv()


LAYOUTS = {
    "year and month": parted(PANEL.reset_index()),
    "long, year and month": parted(LONG),
    "two digits and a name": parted(PANEL.reset_index(), "%y", "%B"),
    "yymm": PANEL.to_csv(date_format="%y%m"),
    "yymmdd": LONG.to_csv(index=False, date_format="%y%m%d"),
    "row numbers": PANEL.reset_index().to_csv(),
    "long, row numbers": LONG.to_csv(),
    "remarks": PANEL.assign(note=["split"] + [""] * 14 + ["estimate"]).to_csv(),
    "assets in rows": PANEL.T.to_csv(),
    "fields over tickers": with_fields("Close", "Adj Close", "Volume").to_csv(),
    "tickers over fields": with_fields("Open", "Adj Close").swaplevel(axis=1).to_csv(),
    "ticker.field": flattened("{1}.{0}"),
    "field_ticker": flattened("{0}_{1}"),
    "long prices": LONG.assign(Close=1.5, Volume=7)
    .rename(columns={"ret": "Adj Close"})
    .to_csv(index=False),
    "new CRSP": LONG.rename(columns={"date": "MthCalDt", "ret": "MthRet"})
    .assign(MthRetx=0.5)
    .to_csv(index=False),
    "repeated rows": pd.concat([LONG, LONG[3:5]]).to_csv(index=False),
    "decimal commas": LONG.to_csv(index=False, sep=";", decimal=","),
    "title and footer": f"Returns\n\n{LONG.to_csv(index=False)}\nSource: a test\n",
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_same_panel_however_it_is_laid_out(text, name):
    same(text(LAYOUTS[name])[0])


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_header_rows_in_any_order(text, order):
    rows = ["Ticker,LOW,KO,GE\n", "Field,PX_LAST,PX_LAST,PX_LAST\n", "Currency,USD,EUR,JPY\n"]
    same(text("".join(rows[i] for i in order) + PANEL.to_csv(header=False))[0])


def test_another_row_of_the_header_can_name_the_assets(text):
    content = "Name,Lowes,Coke,Electric\nCode,1,2,3\nUnits,%,%,%\n" + PANEL.to_csv(header=False)
    assert list(text(content)[0]) == ["1", "2", "3"]
    assert list(text(content, asset="name")[0]) == ["Lowes", "Coke", "Electric"]


def test_a_column_of_dates_for_each_asset(text):
    expected = PANEL.copy()
    expected.iloc[:3, 0] = expected.iloc[[5, 15], 1] = np.nan
    blocks = [series.dropna().reset_index().assign(gap="") for _, series in expected.items()]
    header = "LOW,,,KO,,,GE,,\n" + ",".join(["Date,PX_LAST,"] * 3) + "\n"
    same(text(header + pd.concat(blocks, axis=1).to_csv(index=False, header=False))[0], expected)


def test_one_asset_and_several_keys(text):
    same(text(LONG[:16].assign(prc=9.5).to_csv(index=False))[0], PANEL[["LOW"]])
    content = pd.concat([LONG.assign(port=1), LONG.assign(port=2, ret=0.5)]).to_csv(index=False)
    for options in ({}, {"asset": ["ticker", "port"]}):
        panel = text(content, **options)[0]
        np.testing.assert_array_equal(panel["KO_1"], PANEL["KO"])
    with pytest.raises(ValueError, match=r"duplicate pairs.*line 50.*asset="):
        text(content, asset="ticker")


def test_a_delisting_return_is_compounded_and_a_daily_file_stays_daily(text):
    crsp = "PERMNO,date,RET,DLRET\n1,20200130,0.1,\n1,20200131,-0.1,-0.5\n"
    crsp += "2,20200130,C,-0.3\n2,20200131,0.2,S\n"
    np.testing.assert_allclose(text(crsp)[0], [[0.1, -0.3], [-0.55, 0.2]])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",0.1304", ",halt", "line 4, column ret holds 'halt'"),
        (",0.1304", ",inf", "line 4, column ret is infinite"),
        (",0.1304", "", "line 4 has 2 cells"),
        (",0.1304", ",TRUE", "line 4, column ret holds 'TRUE'"),
        ("LOW,1999-01-31", "LOW,1999-01-32", "line 4"),
    ],
)
def test_an_error_names_its_line_in_any_way_of_reading(text, old, new, message):
    content = LONG.to_csv(index=False)
    assert old in content
    with pytest.raises(ValueError, match=message):
        text(content.replace(old, new))


@pytest.mark.parametrize("encoding", ["ascii", "utf-16", "cp1252"])
@pytest.mark.parametrize("layout", ["wide", "long"])
@pytest.mark.filterwarnings("ignore:The file was read as cp1252")
def test_a_large_file_is_not_read_cell_by_cell(tmp_path, monkeypatch, layout, encoding):
    values = np.random.default_rng(0).normal(size=(300, 40))
    names = [f"{'A' if encoding == 'ascii' else 'É'}{i}" for i in range(40)]
    panel = pd.DataFrame(values, pd.bdate_range("2001-01-01", periods=300, name="date"), names)
    table = (
        panel if layout == "wide" else panel.rename_axis(columns="ticker").unstack().rename("ret")
    )
    (tmp_path / "big.csv").write_text(f"Title\n\n{table.to_csv()}\nA footer\n", encoding)
    monkeypatch.setattr("jaxfactor.io.source.text_rows", None)
    found = jf.read_panel(tmp_path / "big.csv")
    same(found, panel)
    np.testing.assert_array_equal(found, panel)
