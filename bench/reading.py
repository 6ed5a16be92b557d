"""Large CSV files, against pandas."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import jaxfactor as jf
from bench.memory import peak_bytes
from bench.timing import duration, print_table, race, require

BY_PANDAS = {
    "long": "pd.read_csv({!r}, parse_dates=['date'])"
    ".pivot(index='date', columns='PERMNO', values='RET')",
    "wide": "pd.read_csv({!r}, index_col=0, parse_dates=True)",
}


def write_long(path, assets):
    """Each stock is alive for 144 of 720 months."""
    rng, dates = np.random.default_rng(0), pd.date_range("1963-01-31", periods=720, freq="ME")
    months = np.sort((rng.integers(0, 720, (assets, 1)) + np.arange(144)) % 720).ravel()
    table = {
        "PERMNO": np.repeat(10_000 + np.arange(assets), 144),
        "date": dates.strftime("%Y-%m-%d")[months],
        "RET": rng.normal(0.01, 0.1, len(months)).round(6),
    }
    pd.DataFrame(table).to_csv(path, index=False)


def write_wide(path):
    values = np.random.default_rng(0).normal(0, 0.02, (2500, 3000)).round(6)
    dates = pd.bdate_range("2010-01-01", periods=2500, name="date")
    pd.DataFrame(values, dates).add_prefix("A").to_csv(path)


def row(work, kind, path):
    peer = BY_PANDAS[kind].format(path)
    timed = race(
        {"ours": partial(jf.read_panel, path), "pandas": partial(eval, peer, {"pd": pd})}, {}
    )
    ours, theirs = timed.values()
    require(np.allclose(ours.result, theirs.result, 1e-12, 0, equal_nan=True), work)
    imports = "import pandas as pd, pyarrow.csv; jf.read_panel"
    peaks = [peak_bytes(imports, call) for call in (f"jf.read_panel({path!r})", peer)]
    times = duration(ours.seconds), duration(theirs.seconds), f"{theirs.seconds / ours.seconds:.1f}"
    return [work, *times, *(f"{peak / 1e6:.0f} MB" for peak in peaks), f"{peaks[0] / peaks[1]:.1f}"]


def main():
    with tempfile.TemporaryDirectory() as folder:
        small, long, wide = (str(Path(folder, f"{name}.csv")) for name in ("small", "long", "wide"))
        write_long(small, 2500)
        write_long(long, 25_000)
        write_wide(wide)
        rows = [
            row("long, 360,000 rows", "long", small),
            row("long, 3.6 million rows", "long", long),
            row("wide, 2,500 x 3,000", "wide", wide),
        ]
    header = ["file", "time", "pandas", "ratio", "peak", "pandas", "ratio"]
    print_table("Reading CSV", header, rows)
