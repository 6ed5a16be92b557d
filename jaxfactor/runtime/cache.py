"""Compiled programs kept between runs, in a folder that heals and has a size limit.

JAX neither replaces a damaged entry nor writes one atomically, so the folder is tidied before use.
Tidying takes no lock: it only deletes entries, and a process that misses one compiles it again.
A folder that JAX_COMPILATION_CACHE_DIR names is not ours, and is never tidied.
"""

import atexit
import errno
import json
import os
import warnings
from contextlib import suppress
from pathlib import Path

from jaxfactor.runtime.atomic import replacing

LARGEST_CACHE = 500_000_000  # Bytes.
_CHECKED = ".checked.json"  # The size and time of each entry that was found whole.
_ZSTANDARD, _ZLIB = b"\x28\xb5\x2f\xfd", b"\x78\x9c"  # How each starts.


def _configure(option: str, value: object) -> None:
    import jax
    from jax.experimental.compilation_cache.compilation_cache import reset_cache

    jax.config.update(option, value)
    reset_cache()  # JAX looks for a cache only once, at its first compilation.


def _is_whole(entry: Path) -> bool:
    from jax._src.compilation_cache import compress_executable, decompress_executable

    content = entry.read_bytes()
    if content.startswith(_ZSTANDARD) != compress_executable(b"").startswith(_ZSTANDARD):
        return content.startswith((_ZSTANDARD, _ZLIB))  # Another Python wrote it, and can judge it.
    try:
        return bool(decompress_executable(content))
    except Exception:  # Each compressor that JAX may use has its own errors.
        return False


def _entries(folder: Path) -> dict[Path, os.stat_result]:
    entries = {}
    for entry in folder.glob("*-cache"):
        with suppress(OSError):
            entries[entry] = entry.stat()
    return entries


def _trim(folder: Path) -> None:
    """Delete the entries used longest ago, down to the limit."""
    entries, size = _entries(folder), 0
    last_use = {entry: max(stat.st_atime, stat.st_mtime) for entry, stat in entries.items()}
    for entry in sorted(entries, key=last_use.__getitem__, reverse=True):
        size += entries[entry].st_size
        if size > LARGEST_CACHE:
            with suppress(OSError):
                entry.unlink()


def _heal(folder: Path) -> None:
    """Delete the damaged entries. Only those that are new or have changed are read."""
    try:
        checked = dict(json.loads((folder / _CHECKED).read_bytes()))
    except (OSError, TypeError, ValueError):
        checked = {}
    whole = {}
    for entry, stat in _entries(folder).items():
        stamp = [stat.st_size, stat.st_mtime_ns]
        with suppress(OSError):
            if checked.get(entry.name) == stamp or _is_whole(entry):
                whole[entry.name] = stamp
            else:
                entry.unlink()
    if whole != checked:
        with replacing(folder / _CHECKED) as stream:
            stream.write(json.dumps(whole).encode())


def keep_programs(path: str | os.PathLike[str] | None = None) -> None:
    """Keep compiled programs on disk from now on. Raises OSError if the folder cannot be used."""
    shared = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if shared and path is None:
        _configure("jax_compilation_cache_dir", shared)  # JAX reads the variable only on import.
    else:
        usual = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "jaxfactor")
        folder = Path(path or usual).expanduser().absolute()
        folder.mkdir(0o700, parents=True, exist_ok=True)  # Its entries are code that will be run.
        if not os.access(folder, os.W_OK):
            raise PermissionError(errno.EACCES, "The cache's folder is not writable", str(folder))
        if not (shared and Path(shared).absolute() == folder):
            _trim(folder)
            atexit.register(_trim, folder)
            with suppress(ImportError, OSError):
                _heal(folder)
        _configure("jax_compilation_cache_dir", str(folder))
    _configure("jax_persistent_cache_min_compile_time_secs", 0)
    # Another process may be writing or deleting an entry. That costs only a compilation.
    warnings.filterwarnings("ignore", "Error reading persistent compilation cache entry")


def keep_programs_if_possible() -> None:
    """`keep_programs` for the commands, which work without a cache too."""
    with suppress(OSError, RuntimeError):
        keep_programs()
