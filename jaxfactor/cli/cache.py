"""Compiled programs kept between runs of the command line."""

import os
from pathlib import Path


def _configure(option: str, value: object) -> None:
    import jax

    jax.config.update(option, value)


def keep_compilations() -> None:
    """Point JAX's cache at the user's cache folder, unless they chose one or it is not writable."""
    if not os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "jaxfactor")
            folder.mkdir(parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return
        if not os.access(folder, os.W_OK):
            return
        _configure("jax_compilation_cache_dir", str(folder))
    _configure("jax_persistent_cache_min_compile_time_secs", 0)
