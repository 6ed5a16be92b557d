"""Compiling our own programs quickly, with no change to JAX's global settings."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax

from jaxfactor.runtime.precision import is_tracing

# XLA's older CPU code generator takes half as long, and our kernels run as fast.
_CPU_OPTIONS: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}


@cache
def _options() -> dict[str, Any] | None:
    if jax.default_backend() != "cpu" or jax.__version_info__ >= (0, 12):
        return None
    try:
        jax.jit(lambda: None).lower().compile(_CPU_OPTIONS)
    except jax.errors.JaxRuntimeError:  # Another release of XLA need not have them.
        return None
    return _CPU_OPTIONS


class Compiled:
    """`jax.jit`, with our compiler options wherever it is the outermost transformation."""

    def __init__(self, function: Callable[..., Any], **static: Any) -> None:
        self._nested = jax.jit(function, **static)
        self._outermost = cache(lambda: jax.jit(function, compiler_options=_options(), **static))

    @property
    def jitted(self) -> Any:
        """The form to call here."""
        return self._nested if is_tracing() else self._outermost()

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        """Compile if need be, and run."""
        return self.jitted(*args, **kwargs)
