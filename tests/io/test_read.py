import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from tests.data import real, shared

PLAIN = "date,NA,Émile\n1963-06-30,1.5,-2.25\n1963-07-31,,0.5\n1963-08-31,3,4\n"
EXPECTED = [[1.5, -2.25], [np.nan, 0.5], [3, 4]]
DATES = ["1963-06-30", "1963-07-31", "1963-08-31"]


def dated(*spellings):
    text = PLAIN
    for date, spelling in zip(DATES, spellings, strict=True):
        text = text.replace(date, spelling)
    return text


def read(tmp_path, content, **options):
    path = tmp_path / "panel.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return jf.read_panel(path, **options)


def check(frame):
    assert list(frame.columns) == ["NA", "Émile"]
    assert list(frame.index) == list(pd.to_datetime(DATES))
    np.testing.assert_array_equal(frame, EXPECTED)


VARIANTS = {
    "plain": PLAIN,
    "gzip": gzip.compress(PLAIN.encode()),
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "tabs": PLAIN.replace(",", "\t"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "padded": PLAIN.replace(",", " ,  ").replace("\n", "\r\n"),
    "title and footer": f"Monthly returns\n\n{PLAIN},,\n\nSource: a test\n",
    "descending": "\n".join(PLAIN.split()[:1] + PLAIN.split()[:0:-1]),
    "dates last": "NA,Émile,date\n1.5,-2.25,1963-06-30\n,0.5,1963-07-31\n3,4,1963-08-31\n",
    "percent": PLAIN.replace("1.5", "150%"),
    **{mark: PLAIN.replace(",,", f",{mark},") for mark in ("NA", "#N/A", ".", "-99.99", "-999")},
    "196307": dated("196306", "196307", "196308"),
    "19630731": dated("19630630", "19630731", "19630831"),
    "1963-07": dated("1963-06", "1963-07", "1963-08"),
    "07/1963": dated("06/1963", "07/1963", "08/1963"),
    "Jul-63": dated("Jun-63", "Jul-63", "Aug-63"),
    "7/31/1963": dated("6/30/1963", "7/31/1963", "8/31/1963"),
    "31.07.1963": dated("30.06.1963", "31.07.1963", "31.08.1963"),
    "serial": dated("23192", "23223", "23254"),
}


@pytest.mark.parametrize("name", VARIANTS)
@pytest.mark.filterwarnings("ignore:The file was read as cp1252")
def test_the_same_data_however_it_was_saved(tmp_path, name):
    check(read(tmp_path, VARIANTS[name]))


def test_zip(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.CSV", PLAIN + "\n" * 5000)
    check(jf.read_panel(tmp_path / "a.zip"))


def test_no_date_column(tmp_path):
    np.testing.assert_array_equal(read(tmp_path, "A,B\n1.5,-2.25\n,0.5\n3,4\n"), EXPECTED)


def test_ambiguous_days_and_months_need_the_option(tmp_path):
    text = dated("01/02/2024", "02/02/2024", "05/02/2024")
    with pytest.raises(ValueError, match=r"ambiguous.*dayfirst"):
        read(tmp_path, text)
    assert set(read(tmp_path, text, dayfirst=True).index.month) == {2}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("0.5", "halt"), "line 3, column Émile holds 'halt'"),
        (PLAIN.replace("0.5", "inf"), "line 3, column Émile is infinite"),
        (PLAIN.replace("07-31", "06-30"), r"duplicate dates.*1963-06-30 \(line 3\)"),
        (PLAIN.replace("07-31", "07-32"), "line 3.*not a valid date"),
        (PLAIN.replace("Émile", "NA"), "duplicate names: NA"),
        (PLAIN.replace(",3,4", ",3"), "line 4 has 2 cells"),
        ("", "no table of numbers"),
    ],
)
def test_damage_is_named(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text)


def test_french_files_as_published():
    path = shared("data/french/25_Portfolios_5x5.csv")
    first, equal = jf.read_panel(path), jf.read_panel(path, table="equal weighted returns -- month")
    assert first.shape == equal.shape
    assert (first.index[0], first.shape[1]) == (pd.Timestamp("1926-07-31"), 25)
    assert not first.equals(equal)
    assert real("french/49_Industry_Portfolios.csv").min(axis=None) > -99
    with pytest.raises(ValueError, match="Give a title or a number"):
        jf.read_panel(path, table="nonesuch")


@pytest.mark.parametrize(
    "name",
    [
        "anomalies/deciles_370.csv",
        "anomalies/published_factors.csv",
        "anomalies/ret10_size.csv",
        "berndt/berndtInvest.csv",
        "berndt/CPI.dat.csv",
        "berndt/IP.dat.csv",
        "stocks/sp500_daily_prices.csv",
        "stocks/weekly_1618.csv",
    ],
)
def test_real_files_match_pandas(name):
    expected = pd.read_csv(shared(f"data/{name}"), index_col=0)
    np.testing.assert_array_equal(real(name), expected)
    assert real(name).index.max().year < 2020


def saved_frame():
    return pd.DataFrame(EXPECTED, pd.to_datetime(DATES).rename("date"), ["NA", "Émile"])


def test_parquet_and_workbooks(tmp_path):
    saved_frame().to_parquet(tmp_path / "wide.parquet")
    saved_frame().stack().rename_axis(["date", "ticker"]).to_frame("x").to_parquet(
        tmp_path / "long.parquet"
    )
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About this file": []}).to_excel(book, sheet_name="Notes", index=False)
        saved_frame().to_excel(book, sheet_name="Returns", startrow=2, startcol=1)
        (2 * saved_frame()).to_excel(book, sheet_name="Twice")
    for name in ("wide.parquet", "long.parquet", "book.xlsx"):
        check(jf.read_panel(tmp_path / name))
    check(jf.read_panel(tmp_path / "book.xlsx", table="twice") / 2)


def test_a_formula_without_a_value_is_not_a_gap(tmp_path):
    saved_frame().astype(object).fillna("=B2*2").to_excel(tmp_path / "book.xlsx")
    with pytest.raises(ValueError, match="cell B3 is a formula"):
        jf.read_panel(tmp_path / "book.xlsx")


LONG = """PERMNO,date,TICKER,PRC,RET
10001,19630628,NA,5.5,C
10001,19630731,NA,5.75,0.05
10002,19630628,B,20,-0.1
10002,19630731,B,,-66.0
"""


def test_a_long_file_with_crsp_codes(tmp_path):
    frame = read(tmp_path, f"Monthly stock file\n\n{LONG}\nSource: a test\n")
    assert list(frame.columns) == ["10001", "10002"]
    np.testing.assert_array_equal(frame, [[np.nan, -0.1], [0.05, np.nan]])
    prices = read(tmp_path, LONG, value="prc", asset="ticker")
    assert prices["NA"].tolist() == [5.5, 5.75]
    with pytest.raises(ValueError, match=r"duplicate pairs.*10001 on 1963-06-28 \(line 3\)"):
        read(tmp_path, LONG.replace("10001,19630731", "10001,19630628"))
    with pytest.warns(jf.FactorWarning, match="differ only in case.*b, B"):
        read(tmp_path, LONG.replace(",B,20", ",b,20"), asset="ticker")
    with pytest.raises(ValueError, match=r"Choose one with value="):
        read(tmp_path, LONG.replace("RET", "VOL"))


def test_the_long_file_of_characteristics_matches_pandas():
    path = shared("data/stocks/characteristics_145.csv")
    expected = pd.read_csv(path).set_index(["month", "TICKER"]).sort_index()
    np.testing.assert_array_equal(
        jf.read_panel(path).sort_index(axis=1), expected["RETURN"].unstack()
    )
    assert jf.read_by_asset(path).to_numpy().tolist() == expected.to_numpy().tolist()


def test_midpoints_and_quoted_labels_in_a_table_by_asset(tmp_path):
    (tmp_path / "prices.csv").write_text("asset,PRC\n'@ES,-12.5\n'B,3\n")
    with pytest.warns(jf.FactorWarning, match="midpoint"):
        found = jf.read_by_asset(tmp_path / "prices.csv")
    assert found["PRC"].to_dict() == {"@ES": 12.5, "'B": 3}


def test_a_transport_file_of_version_8_is_refused_by_name(tmp_path):
    (tmp_path / "new.xpt").write_bytes(b"HEADER RECORD*******LIBV8   HEADER RECORD".ljust(800))
    with pytest.raises(ValueError, match="version 8"):
        jf.read_panel(tmp_path / "new.xpt")


@pytest.mark.parametrize("rows", [2, 50, 3000])
@pytest.mark.parametrize(("letter", "count"), [("株", 3), ("株", 30), ("É", 3), ("É", 30)])
def test_utf_8_is_never_taken_for_a_code_page(tmp_path, letter, count, rows):
    names = [f"{letter}{i}" for i in range(count)]
    pd.DataFrame(0.5, pd.date_range("2000", periods=rows), names).to_csv(tmp_path / "file.csv")
    assert list(jf.read_panel(tmp_path / "file.csv")) == names


@pytest.mark.parametrize("rows", [2, 2000])
@pytest.mark.parametrize("names", ["Nestlé,B", "Ørsted,Mærsk", "Telefónica,Fund £", "É0,É1"])
def test_western_labels_and_another_code_page(tmp_path, names, rows):
    body = "".join(f"{day:%F},1,2\n" for day in pd.date_range("2000", periods=rows))
    (tmp_path / "file.csv").write_text(f"date,{names}\n{body}", "cp1252")
    with pytest.warns(jf.FactorWarning, match="set the encoding"):
        assert list(jf.read_panel(tmp_path / "file.csv")) == names.split(",")
    (tmp_path / "file.csv").write_text(f"date,Газпром,B\n{body}", "cp1251")
    assert list(jf.read_panel(tmp_path / "file.csv", encoding="cp1251")) == ["Газпром", "B"]


@pytest.mark.parametrize("corner", ["", '"",'])
@pytest.mark.parametrize("units", ["", '"1",NA,"%","%"\n'])
def test_rs_row_numbers_and_a_row_of_units(tmp_path, corner, units):
    rows = "".join(f'"{i + bool(units)}","2020-0{i}-28",0.{i},-0.{i}\n' for i in range(1, 9))
    (tmp_path / "r.csv").write_text(f'{corner}"date","A","B"\n{units}{rows}')
    with pytest.warns(jf.FactorWarning, match="holds units|row numbers"):
        panel = jf.read_panel(tmp_path / "r.csv")
    assert list(panel) == ["A", "B"]
    assert list(panel.index.month) == list(range(1, 9))


def test_a_quoted_formula_mark_in_a_large_long_file(tmp_path):
    days = pd.date_range("1900", periods=40_000)
    lines = (f"{day:%F},{name},0.01\n" for name in ("'@ES", "SPY") for day in days)
    (tmp_path / "long.csv").write_text("date,ticker,ret\n" + "".join(lines))
    assert list(jf.read_panel(tmp_path / "long.csv")) == ["@ES", "SPY"]
