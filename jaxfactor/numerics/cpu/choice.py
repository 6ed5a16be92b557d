"""Choosing between a workaround and its plain version."""

from collections.abc import Callable
from typing import Any

from jax import lax

from jaxfactor.runtime.plan import Path, path


def on_cpu_only(tuned: Callable[..., Any], plain: Callable[..., Any], *arrays: Any) -> Any:
    """Keep a workaround that has a loop off a GPU, even under the CPU's plan."""
    if path() is not Path.CPU:
        return plain(*arrays)
    return lax.platform_dependent(*arrays, cpu=tuned, default=plain)
