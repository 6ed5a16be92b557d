"""Keeping the CPU compiler from merging loops that are quicker apart."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata

from jaxfactor.kernels.numerics.cpu.choice import on_cpu_only


def unfused(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function of arrays that, on a CPU, reads its inputs from memory and stores its results.

    XLA joins a chain of elementwise steps into one loop. A long one waits on its own latency,
    or loses its vector instructions, and can take four times as long.
    """
    compiled = jax.jit(function)

    def as_a_call(*arrays: Any) -> Any:
        with set_xla_metadata(inlineable="false"):
            return compiled(*arrays)

    @wraps(function)
    def call(*arrays: Any) -> Any:
        return on_cpu_only(as_a_call, compiled, *arrays)

    return call
