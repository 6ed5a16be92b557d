import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.io

import jaxfactor as jf
from tests.support.vendors import DATES, LONG, PANEL, same


def write_transport(path):
    pyreadstat = pytest.importorskip("pyreadstat")
    days = (LONG["date"] - pd.Timestamp("1960-01-01")).dt.days.astype(float)
    pyreadstat.write_xport(
        LONG.assign(date=days), path, file_format_version=5, variable_format={"date": "DATE9"}
    )


def write_old_workbook(path):
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    sheet, dated = book.add_sheet("Returns"), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    for i, row in enumerate([["date", *PANEL], *PANEL.itertuples()]):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell, *[dated] * (i > 0 and j == 0))
    book.save(path)


WRITERS = {
    "stata": lambda path: LONG.to_stata(path, write_index=False, convert_dates={"date": "td"}),
    "new stata": lambda path: PANEL.to_stata(path, version=118),
    "feather": lambda path: LONG.to_feather(path),
    "sas transport": write_transport,
    "xls": write_old_workbook,
}


@pytest.mark.parametrize("name", WRITERS)
def test_binary_tables_and_their_damage(tmp_path, name):
    WRITERS[name](path := tmp_path / "file")
    same(jf.read_panel(path))
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(ValueError, match="damaged"):
        jf.read_panel(path)


def test_matrices(tmp_path):
    np.save(tmp_path / "a.npy", PANEL.to_numpy())
    np.testing.assert_array_equal(jf.read_panel(tmp_path / "a.npy"), PANEL)
    dated = np.column_stack([DATES.strftime("%Y%m").astype(int), PANEL])
    scipy.io.savemat(tmp_path / "a.mat", {"R": dated, "n": 3})
    same(jf.read_panel(tmp_path / "a.mat"), PANEL.set_axis(["1", "2", "3"], axis=1))
    scipy.io.savemat(tmp_path / "b.mat", {"R": dated, "F": PANEL.to_numpy()})
    np.testing.assert_array_equal(jf.read_panel(tmp_path / "b.mat", table="F"), PANEL)
    with pytest.raises(ValueError, match=r"R \(double, 16 x 4\).*table="):
        jf.read_panel(tmp_path / "b.mat")


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (pickle.dumps(PANEL), "a Python pickle"),
        (b"%PDF-1.7\n", "a PDF"),
        (b"\x89HDF\r\n", "HDF5"),
        (b"\x07" + np.random.default_rng(0).bytes(2000), "binary file of an unknown kind"),
    ],
    ids=range(4),
)
def test_other_binary_files_are_refused_by_name(tmp_path, content, kind):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(ValueError, match=kind):
        jf.read_panel(tmp_path / "file")
