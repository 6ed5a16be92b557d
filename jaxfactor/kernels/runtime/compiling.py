"""Compiling our own programs quickly, with no change to JAX's global settings."""

import os
import pathlib
from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import jax

from jaxfactor.kernels.runtime.plan import ExecutionPath, path, platform
from jaxfactor.kernels.runtime.precision import is_tracing

_SKIPPED_PASSES = "xla_disable_hlo_passes"
# Splitting a short sum in two only doubles its kernels. YNNPACK takes the long ones pairwise.
_USUAL: dict[str, Any] = {_SKIPPED_PASSES: "tree_reduction_rewriter"}
if jax.__version_info__ < (0, 12):  # XLA's older CPU code generator takes half as long.
    _USUAL["xla_cpu_use_fusion_emitters"] = False
# Moving a little work out of a loop gives it a kernel of its own.
_FOR_SMALL_JOBS = {
    "xla_backend_optimization_level": 0,
    _SKIPPED_PASSES: "while-loop-invariant-code-motion",
}
# This level compiles in five sixths of the time, and the code runs a few percent more slowly.
ONE_CALL = {"xla_backend_optimization_level": 1}
# With a program on every core, a loop that is split between cores only waits for them.
ON_EACH_CORE = {_SKIPPED_PASSES: "cpu-parallel-task-assigner"}
# Eigen sums over the long side of narrow matrices in two thirds of the time that YNNPACK takes.
NARROW_PRODUCTS = {"xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_REDUCE"}
# Linux allows a process 65,530 memory maps, and the CPU's compiler aborts when they run out.
_MAPS, _MOST_MAPS = pathlib.Path("/proc/self/maps"), 45_000


def _free_programs_if_crowded() -> None:
    """Drop every compiled program. Those that are still in use are compiled again."""
    if _MAPS.exists() and _MAPS.read_bytes().count(b"\n") > _MOST_MAPS:
        jax.clear_caches()


@cache
def _is_ours_to_set(name: str, value: Any) -> bool:
    """The user's own flags come first, and another release of XLA need not have an option."""
    if f"--{name}=" in os.environ.get("XLA_FLAGS", ""):
        return False
    if not name.startswith("xla_cpu_"):
        return True
    try:
        jax.jit(lambda: None).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _cpu_options(*groups: dict[str, Any]) -> dict[str, Any]:
    """Later groups overrule earlier ones, except that the passes to skip add up."""
    wanted = {name: value for group in groups for name, value in group.items()}
    wanted[_SKIPPED_PASSES] = ",".join(x[_SKIPPED_PASSES] for x in groups if _SKIPPED_PASSES in x)
    return {name: value for name, value in wanted.items() if _is_ours_to_set(name, value)}


class Compiled:
    """`jax.jit`, with our compiler options wherever it is the outermost transformation.

    Args:
        function: What to compile.
        on_cpu: Further options for the CPU's compiler.
        **static: As for `jax.jit`.
    """

    def __init__(
        self, function: Callable[..., Any], on_cpu: dict[str, Any] | None = None, **static: Any
    ) -> None:
        @wraps(function)
        def traced(*args: Any, **kwargs: Any) -> Any:
            self._is_new = True
            return function(*args, **kwargs)

        def outermost(is_on_cpu: bool, is_small: bool) -> Any:
            groups = _USUAL, on_cpu or {}, _FOR_SMALL_JOBS if is_small else {}
            options = _cpu_options(*groups) if is_on_cpu else {}
            return jax.jit(traced, compiler_options=options or None, **static)

        self._nested, self._outermost = jax.jit(function, **static), cache(outermost)
        self._is_new = False

    @property
    def jitted(self) -> Any:
        """The form to call here."""
        if is_tracing():
            return self._nested
        return self._outermost(platform() == "cpu", path() is ExecutionPath.SMALL)

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        """Compile if need be, and run."""
        result = self.jitted(*args, **kwargs)
        if self._is_new:  # Counting the maps takes milliseconds, so only a new program does it.
            self._is_new = False
            _free_programs_if_crowded()
        return result
