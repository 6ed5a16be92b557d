"""Compiled programs kept between runs, in JAX's own cache."""

import errno
import os
import warnings
from contextlib import suppress
from pathlib import Path


def _configure(option: str, value: object) -> None:
    import jax
    from jax.experimental.compilation_cache.compilation_cache import reset_cache

    jax.config.update(option, value)
    reset_cache()  # JAX looks for a cache only once, at its first compilation.


def keep_programs(path: str | os.PathLike[str] | None = None) -> None:
    """Keep compiled programs on disk from now on. Raises OSError if the folder cannot be used."""
    # JAX reads the variable only on import.
    folder = None if path else os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if not folder:
        usual = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "jaxfactor")
        folder = str(Path(path or usual).expanduser().absolute())
        os.makedirs(folder, 0o700, exist_ok=True)  # Its entries are code that will be run.
        if not os.access(folder, os.W_OK):
            raise PermissionError(errno.EACCES, "The cache's folder is not writable", folder)
    _configure("jax_compilation_cache_dir", folder)
    _configure("jax_persistent_cache_min_compile_time_secs", 0)
    # An entry may be damaged, or another process may be writing it. That costs only a compilation.
    warnings.filterwarnings("ignore", "Error reading persistent compilation cache entry")


def keep_programs_if_possible() -> None:
    """Turn on the compile cache for a command, which also works where there can be none."""
    with suppress(OSError, RuntimeError):
        keep_programs()
