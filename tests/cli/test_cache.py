import os
import subprocess
import sys

from jax._src.compilation_cache import compress_executable

from jaxfactor.cli import cache

SCRIPT = """
import sys, jax, numpy
from jaxfactor.cli.cache import enable_cache
enable_cache(sys.argv[1])
jax.monitoring.register_event_listener(lambda name, **_: print(name))
jax.jit(lambda x: 2 * x)(numpy.ones(3))
"""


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
    cache.enable_cache(tmp_path)
    assert {path.name for path in tmp_path.glob("[!.]*")} == {"b-cache", "c-cache", "notes.txt"}
