"""A release's output folders read back, and its commands still write them."""

from pathlib import Path

import pandas as pd
import pytest

import jaxfactor as jf
from tests.data import close
from tests.promises.calls import CORRECTED, FLOAT64
from tests.promises.digest import RELEASES, assert_keeps, each_recorded
from tests.promises.stored import read_folder, run_command


def is_mended(command, path):
    """The columns that the changelog lists: stated risks, and parts of simulated tails."""
    if command == "backtest_rule":
        return bool(CORRECTED.fullmatch(path.rpartition("/")[2]))
    return command == "risk" and path.startswith("/by_") and path.endswith("_historical")


@each_recorded("commands", is_slow=lambda name: name != "fit")
def test_the_same_files_columns_and_numbers(release, name, record, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_command(name)
    old, new = release / "commands" / name, Path(name)
    assert {file.name for file in old.iterdir()} <= {file.name for file in new.iterdir()}
    record = {path: entry for path, entry in record.items() if not is_mended(name, path)}
    assert_keeps(read_folder(new), record, FLOAT64)
    for file in old.glob("*.csv"):
        before, after = pd.read_csv(file), pd.read_csv(new / file.name)
        assert set(before) <= set(after)
        kept = [column for column in before if not is_mended(name, f"/{file.name}/{column}")]
        pd.testing.assert_frame_equal(after[kept], before[kept], rtol=FLOAT64, atol=FLOAT64)


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
@pytest.mark.parametrize(
    ("file", "read"),
    [
        ("fit/factors.csv", jf.read_panel),
        ("fit/loadings.csv", jf.read_by_asset),
        ("fit/factor_weights.csv", jf.read_by_asset),
        ("fit_observed/assets.csv", jf.read_by_asset),
        ("backtest/returns.csv", jf.read_panel),
    ],
)
def test_the_readers_open_stored_output(release, file, read):
    path = release / "commands" / file
    found, expected = read(path), pd.read_csv(path, index_col=0, dtype=str).map(float)
    assert list(found.columns) == list(expected.columns)
    assert list(found.index.astype(str)) == list(expected.index)
    close(found, expected, 1e-14)
