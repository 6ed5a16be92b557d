"""Choosing between a workaround and its plain version."""

from collections.abc import Callable
from typing import Any

from jax import lax

from jaxfactor.kernels.runtime.plan import ExecutionPath, path


def on_cpu_only(
    tuned: Callable[..., Any], plain: Callable[..., Any], *arrays: Any, even_if_small: bool = False
) -> Any:
    """Keep a workaround that has a loop off a GPU, even under the CPU's plan.

    A small job takes the plain version too, unless the workaround is also quicker to compile.
    """
    if path() is ExecutionPath.ACCELERATOR or (path() is ExecutionPath.SMALL and not even_if_small):
        return plain(*arrays)
    return lax.platform_dependent(*arrays, cpu=tuned, default=plain)
