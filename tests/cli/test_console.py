import io
import os
import subprocess
import sys
from pathlib import Path

import pytest

from jaxfactor.cli.main import main
from tests.data import labelled, simulated

RISK = "risk returns.csv -k 2 --method apc --weights equal --out out"


def test_labels_that_the_console_cannot_spell(run, monkeypatch):
    labelled(simulated(), "株").to_csv("returns.csv")
    console = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", console)
    assert main(RISK.split()) == 0
    assert rb"\u682a" in console.buffer.getvalue()
    assert "株0" in Path("out/by_asset.csv").read_text("utf-8")


@pytest.mark.parametrize(
    ("line", "record"),
    [(RISK, "risk"), ("fit returns.csv --method apc --out out", "model")],
)
def test_files_are_written_before_anything_is_printed(run, monkeypatch, line, record):
    written = []
    console = io.StringIO()
    console.write = lambda _: written.append(Path(f"out/{record}.json").exists())
    monkeypatch.setattr(sys, "stdout", console)
    assert main(line.split()) == 0
    assert set(written) == {True}


def test_a_closed_pipe_is_no_error(run):
    reader, writer = os.pipe()
    os.close(reader)
    line = "-m jaxfactor fit returns.csv -k 2 --method apc --out out"
    done = subprocess.run([sys.executable, *line.split()], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")
    assert Path("out/loadings.csv").exists()
