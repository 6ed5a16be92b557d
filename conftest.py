"""Settings for the tests and the doctests, whose time goes mostly to tracing and compiling."""

import gc
import os
from pathlib import Path

# Each worker has one core, on which BLAS's idle threads would spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The workers, their subprocesses and later runs all share what any of them has compiled.
_PROGRAMS = Path(__file__).parent / ".pytest_cache/programs"
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(_PROGRAMS))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")

import jax  # noqa: E402
import pytest  # noqa: E402

from tests.quick_compiling import quick_flags  # noqa: E402

jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")
gc.set_threshold(100_000, 50, 100)  # Tracing makes millions of objects that stay alive.


def pytest_configure(config: pytest.Config) -> None:
    """`-m gpu` runs on JAX's own device, as users compile. The rest takes the CPU, unoptimised."""
    if config.option.markexpr == "gpu" and config.args_source is not config.ArgsSource.ARGS:
        # Other files import packages that a GPU's host need not have.
        config.args = [str(Path(__file__).parent / "tests/gpu/test_device.py")]
    if config.option.markexpr == "gpu" or any("test_device.py" in word for word in config.args):
        if "XLA_PYTHON_CLIENT_MEM_FRACTION" not in os.environ:
            os.environ.setdefault("XLA_CLIENT_MEM_FRACTION", "0.75")  # A limit that can be reached.
        return
    os.environ["JAX_PLATFORMS"] = "cpu"  # Each worker would claim three quarters of a GPU.
    jax.config.update("jax_platforms", "cpu")
    if "XLA_FLAGS" not in os.environ:
        os.environ["XLA_FLAGS"] = quick_flags()


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """Count the docstrings' examples as slow, since each compiles programs of its own."""
    for item in items:
        if isinstance(item, pytest.DoctestItem):
            item.add_marker(pytest.mark.slow)
