"""Compiling our own programs quickly, with no change to JAX's global settings."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax

from jaxfactor.runtime.plan import settings
from jaxfactor.runtime.precision import is_tracing

# Before 0.12, XLA's older CPU code generator takes half as long, and our kernels run as fast.
_USUAL: dict[str, Any] = (
    {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 12) else {}
)
# Splitting a short sum in two only doubles its kernels.
_FOR_SMALL_JOBS = {
    "xla_backend_optimization_level": 0,
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
}


@cache
def _options(is_small: bool) -> dict[str, Any] | None:
    options = _USUAL | (_FOR_SMALL_JOBS if is_small else {})
    if jax.default_backend() != "cpu" or not options:
        return None
    try:
        jax.jit(lambda: None).lower().compile(options)
    except jax.errors.JaxRuntimeError:  # Another release of XLA need not have them.
        return None
    return options


class Compiled:
    """`jax.jit`, with our compiler options wherever it is the outermost transformation."""

    def __init__(self, function: Callable[..., Any], **static: Any) -> None:
        self._nested = jax.jit(function, **static)
        self._outermost = cache(
            lambda is_small: jax.jit(function, compiler_options=_options(is_small), **static)
        )

    @property
    def jitted(self) -> Any:
        """The form to call here."""
        return self._nested if is_tracing() else self._outermost(settings().is_small)

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        """Compile if need be, and run."""
        return self.jitted(*args, **kwargs)
