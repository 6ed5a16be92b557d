import io
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from jaxfactor.cli import console
from jaxfactor.cli.main import main
from jaxfactor.kernels.runtime.activity import doing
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


def test_a_closed_pipe_is_no_error(run, monkeypatch):
    # On some processors, jaxlib 0.10 logs an error for each program that it loads.
    monkeypatch.setenv("JAX_ENABLE_COMPILATION_CACHE", "false")
    reader, writer = os.pipe()
    os.close(reader)
    line = "-m jaxfactor fit returns.csv -k 2 --method apc --out out"
    done = subprocess.run([sys.executable, *line.split()], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")
    assert Path("out/loadings.csv").exists()


def test_a_terminal_sees_what_a_long_command_is_doing_and_then_a_clean_line(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(console, "_QUIET_SECONDS", 0)
    with console.showing_activity(), doing("Reading big.csv"):
        for _ in range(1000):
            time.sleep(0 if terminal.getvalue() else 0.02)
    assert terminal.getvalue().startswith("Reading big.csv (")
    assert terminal.getvalue().endswith("\r\x1b[K")
