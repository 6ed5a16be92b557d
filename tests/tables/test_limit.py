import gzip
import subprocess
import sys
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import jaxfactor as jf
from tests.data import labelled, simulated

HEAD = b"date,A,B\n2000-01-31,1.5,2\n2000-02-29,3,4\n"
REFUSAL = "limit.*max_megabytes.*--max-megabytes"


def packed(tmp_path, content):
    (tmp_path / "a.gz").write_bytes(gzip.compress(content))
    return tmp_path / "a.gz"


@pytest.mark.parametrize("line", [b"\n", b",,\r\n", b"  \n"])
def test_blank_lines_under_a_table_cost_nothing(tmp_path, line):
    panel = jf.read_panel(packed(tmp_path, HEAD + line * 5_000_000))
    assert panel.to_numpy().tolist() == [[1.5, 2], [3, 4]]


@pytest.mark.parametrize("piece", [b"\n", b"\r", b",,\n", b" \n", b"1\n", b",", b"1,"])
def test_a_small_archive_of_millions_of_lines_or_cells_is_refused(tmp_path, piece):
    with pytest.raises(ValueError, match=REFUSAL):
        jf.read_panel(packed(tmp_path, HEAD + piece * 8_000_000 + b"1\n"))


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz", "a.zip", "a.xlsx", "a.parquet"])
def test_the_option_moves_the_limit_for_every_container(tmp_path, name):
    frame, path = labelled(simulated(30, 20)).rename_axis("date"), tmp_path / name
    {".xlsx": frame.to_excel, ".parquet": frame.to_parquet}.get(path.suffix, frame.to_csv)(path)
    for reader in (jf.read_panel, jf.read_by_asset, jf.read_fred_md):
        with pytest.raises(ValueError, match=REFUSAL):
            reader(path, max_megabytes=0.01)
    np.testing.assert_allclose(jf.read_panel(path, max_megabytes=0.1), frame)


def test_the_option_raises_the_limit_of_a_small_file(tmp_path):
    path = packed(tmp_path, HEAD + b"\n" * 510_000 + b"2000-03-31,5,6\n")
    with pytest.raises(ValueError, match=REFUSAL):
        jf.read_panel(path)
    assert jf.read_panel(path, max_megabytes=2000)["A"].tolist() == [1.5, 3, 5]


def test_few_rows_that_name_a_vast_panel(tmp_path):
    dates = pd.date_range("1950", periods=5000).repeat(2)
    rows = pd.DataFrame({"date": dates, "ticker": [f"A{i}" for i in range(10_000)], "ret": 0.5})
    rows.to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(ValueError, match=REFUSAL):
        jf.read_panel(tmp_path / "a.csv")


def test_a_sparse_sheet_with_a_huge_extent(tmp_path):
    book = openpyxl.Workbook()
    for row in range(1, 1001):
        book.active.cell(row, 1, 0.5)
    book.active["XFD1048576"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(ValueError, match=REFUSAL):
        jf.read_panel(tmp_path / "a.xlsx")


def test_a_repeated_shared_string(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = 1
    book.save(tmp_path / "plain.xlsx")
    with zipfile.ZipFile(tmp_path / "plain.xlsx") as plain:
        parts = {name: plain.read(name).decode() for name in plain.namelist()}
    space = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
    rows = '<row><c t="s"><v>0</v></c></row>' * 2000
    parts["xl/sharedStrings.xml"] = f"<sst {space}><si><t>{'x' * 30_000}</t></si></sst>"
    parts["xl/worksheets/sheet1.xml"] = (
        f"<worksheet {space}><sheetData>{rows}</sheetData></worksheet>"
    )
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    parts["[Content_Types].xml"] = parts["[Content_Types].xml"].replace(
        "</Types>", f'<Override PartName="/xl/sharedStrings.xml" ContentType="{kind}"/></Types>'
    )
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    with pytest.raises(ValueError, match=REFUSAL):
        jf.read_panel(tmp_path / "a.xlsx")


CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (3_000_000_000,) * 2)
import jaxfactor as jf
for path in sys.argv[1:]:
    try:
        jf.read_panel(path)
    except ValueError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps the memory of a process")
def test_a_parquet_string_that_stands_for_ten_gigabytes(tmp_path):
    coded = pa.DictionaryArray.from_arrays(np.zeros(20_000, "int32"), ["x" * 500_000])
    columns = {"flat": coded, "list": pa.ListArray.from_arrays([0, 20_000], coded)}
    for name, column in columns.items():
        for schema in (True, False):
            path = tmp_path / f"{name}{schema}.parquet"
            pq.write_table(pa.table({"a": column}), path, compression="zstd", store_schema=schema)
    command = [sys.executable, "-c", CAPPED, *tmp_path.iterdir()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout.count("more than the limit") == 4


@pytest.mark.slow
def test_a_bzip2_member_that_understates_its_size(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("a.csv", HEAD)
    assert jf.read_panel(tmp_path / "a.zip").shape == (2, 2)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("a.csv", b"1" * 400_000_000)
        archive.infolist()[0].file_size = 100
    tracemalloc.start()
    with pytest.raises(ValueError, match="cannot be unpacked"):
        jf.read_panel(tmp_path / "a.zip")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6


@pytest.mark.parametrize("kind", ["str", "category", object])
def test_ordinary_parquet_strings_are_read(tmp_path, kind):
    rows = pd.DataFrame({"date": ["2000-01", "2000-02"] * 2, "ticker": list("AABB")}).astype(kind)
    rows.assign(ret=[0.1, 0.2, 0.3, 0.4]).to_parquet(tmp_path / "a.parquet")
    assert jf.read_panel(tmp_path / "a.parquet").to_numpy().tolist() == [[0.1, 0.3], [0.2, 0.4]]
