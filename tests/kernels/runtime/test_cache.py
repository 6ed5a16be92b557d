import subprocess
import sys

import pytest

import jaxfactor as jf

SCRIPT = """
import sys, jax, numpy
from jaxfactor import enable_cache
jax.jit(lambda x: x + 1)(numpy.ones(3))  # JAX has then found that there is no cache.
enable_cache(sys.argv[1])
jax.monitoring.register_event_listener(lambda name, **_: print(name))
jax.jit(lambda x: 2 * x)(numpy.ones(3))
"""


@pytest.fixture(autouse=True)
def _no_other_cache(monkeypatch):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)


def test_a_damaged_entry_costs_only_a_compilation_and_nothing_is_deleted(tmp_path):
    def hits():
        command = [sys.executable, "-c", SCRIPT, tmp_path]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        assert "Warning" not in done.stderr
        return done.stdout.count("cache_hits")

    assert [hits(), hits()] == [0, 1]
    (entry,) = tmp_path.glob("*-cache")
    entry.write_bytes(entry.read_bytes()[:100])
    (tmp_path / "prices-cache").write_text("mine")
    assert hits() == 0
    assert (tmp_path / "prices-cache").read_text() == "mine"


@pytest.mark.slow
def test_processes_that_start_together_share_a_folder(tmp_path):
    script = SCRIPT + "print([float(jax.jit(lambda x: i * x)(1.0)) for i in range(20)])"
    command = [sys.executable, "-c", script, tmp_path]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    for output, errors in [
        x.communicate() for x in [subprocess.Popen(command, **pipes) for _ in range(4)]
    ]:
        assert output.endswith(f"{[float(i) for i in range(20)]}\n")
        assert not errors
    assert subprocess.run(command, **pipes).stdout.count("cache_hits") == 21


def test_a_folder_that_cannot_be_made_is_an_error(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(OSError, match="file"):
        jf.enable_cache(tmp_path / "file" / "cache")
