import os
import subprocess
import sys

import pytest
from jax._src.compilation_cache import compress_executable

import jaxfactor as jf
from jaxfactor.runtime import cache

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


def test_a_truncated_entry_heals(tmp_path):
    def hits():
        command = [sys.executable, "-c", SCRIPT, tmp_path]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        assert "Warning" not in done.stderr
        return done.stdout.count("cache_hits")

    assert [hits(), hits()] == [0, 1]
    (entry,) = tmp_path.glob("*-cache")
    entry.write_bytes(entry.read_bytes()[:100])
    assert [hits(), hits()] == [0, 1]


def test_the_oldest_entries_go_and_other_files_stay(tmp_path, monkeypatch):
    content = compress_executable(b"program")
    for age, name in enumerate(["b-cache", "c-cache", "a-cache", "notes.txt"]):
        (tmp_path / name).write_bytes(content)
        os.utime(tmp_path / name, (1000 - age, 1000 - age))
    monkeypatch.setattr(cache, "_configure", lambda *_: None)
    monkeypatch.setattr(cache, "LARGEST_CACHE", 2 * len(content))
    jf.enable_cache(tmp_path)
    assert {path.name for path in tmp_path.glob("[!.]*")} == {"b-cache", "c-cache", "notes.txt"}


def test_nothing_is_deleted_that_is_not_ours(tmp_path, monkeypatch):
    folders = []
    monkeypatch.setattr(cache, "_configure", lambda _, value: folders.append(value))
    (tmp_path / "later-python-cache").write_bytes(b"\x28\xb5\x2f\xfd and so on")
    jf.enable_cache(tmp_path)
    (tmp_path / "unknown-cache").write_bytes(b"?")
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
    jf.enable_cache()
    assert len(list(tmp_path.glob("*-cache"))) == folders.count(str(tmp_path)) == 2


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
