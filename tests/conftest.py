import time
from importlib.util import find_spec
from pathlib import Path

import jax
import pytest

if find_spec("hypothesis"):  # `pytest -m gpu` does without it.
    from hypothesis import HealthCheck, settings

    settings.register_profile(
        "quick",
        max_examples=8,
        deadline=None,
        derandomize=True,
        suppress_health_check=list(HealthCheck),
    )
    settings.load_profile("quick")


@pytest.fixture
def x64():
    with jax.enable_x64():
        yield


@pytest.fixture(autouse=True)
def _keep_the_shared_cache():
    """A test that moved it would make every later test of its worker compile again."""
    folder = jax.config.jax_compilation_cache_dir
    yield
    assert jax.config.jax_compilation_cache_dir == folder


@pytest.fixture(autouse=True)
def _release_programs():
    """Each compiled program holds memory maps, of which Linux allows a process 65,530."""
    start = time.monotonic()
    yield
    maps = Path("/proc/self/maps")
    # Listing the maps takes longer than most tests, and a brief one has added few.
    is_brief = time.monotonic() - start < 0.3
    if not is_brief and maps.exists() and maps.read_bytes().count(b"\n") > 45_000:
        jax.clear_caches()
