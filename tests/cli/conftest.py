import pytest

from jaxfactor.cli.main import main
from jaxfactor.kernels.runtime import cache
from tests.data import labelled, simulated


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Run a command in a folder that holds returns.csv, and give its code, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cache, "_configure", lambda *_: None)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    labelled(simulated()).to_csv("returns.csv")

    def command(line):
        return main(line.split()), *capsys.readouterr()

    return command
