"""How work is laid out: for a CPU or an accelerator, and within how much memory."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from enum import Enum
from typing import Any, NamedTuple

import jax

from jaxfactor.kernels.runtime.precision import is_tracing


class ExecutionPath(Enum):
    """The form in which a job is traced and compiled. All of them agree to round-off.

    Attributes:
        ACCELERATOR: The plain kernels, with as many side by side as memory holds.
        CPU: The kernels of `numerics.cpu`, a few at a time.
        SMALL: The plain kernels on a CPU, unoptimised, which halves the wait for the compiler.
    """

    ACCELERATOR = "accelerator"
    CPU = "cpu"
    SMALL = "small"


class _DeviceDecides(int):
    """As a `memory` argument, leaves the choice to the plan. Its value is a CPU's budget."""


MEMORY_BUDGET = _DeviceDecides(2**30)
SMALL_JOB = 2**14  # Cells. Such a call takes a few milliseconds, optimised or not.
_MOST_HALVINGS = 10
_USABLE_SHARE = 0.75  # Of a device's memory. The rest is for the data and the results.


class Settings(NamedTuple):
    """What a trace depends on, beside its arguments. JAX keeps a program for each value.

    Attributes:
        layout: The user's choice between `ExecutionPath.CPU` and `ExecutionPath.ACCELERATOR`.
        memory: The user's budget for each device.
        path: The path of the job in hand, if it is fixed.
        weights_are_counts: Whether a derivative in a weight is that of repeating its period.
    """

    layout: ExecutionPath | None = None
    memory: float | None = None
    path: ExecutionPath | None = None
    weights_are_counts: bool = False


_settings = jax.make_user_context(Settings())


def settings() -> Settings:
    """The settings of this thread, for `using` in another."""
    return _settings.value


def using(chosen: Settings) -> Any:
    """A context with these settings."""
    return _settings(chosen)


def as_in_this_thread(work: Callable[..., Any]) -> Callable[..., Any]:
    """A function that has this thread's plan, precision and default device, wherever it runs."""
    chosen, x64, device = settings(), jax.config.jax_enable_x64, jax.config.jax_default_device

    def run(*arguments: Any) -> Any:
        with using(chosen), jax.enable_x64(x64), jax.default_device(device):
            return work(*arguments)

    return run


def devices() -> tuple[Any, ...]:
    """The devices of this process, or only the default one if that is set by hand."""
    default = jax.config.jax_default_device
    if default is None or isinstance(default, str):
        return tuple(jax.local_devices(backend=default))
    return (default,)


def platform() -> str:
    """The kind of device that work goes to, which on a GPU's host can be "cpu" too."""
    return devices()[0].platform


def path() -> ExecutionPath:
    """The path of the job in hand."""
    chosen = settings().path or settings().layout
    return chosen or (ExecutionPath.CPU if platform() == "cpu" else ExecutionPath.ACCELERATOR)


def on_path(chosen: ExecutionPath) -> AbstractContextManager[Any]:
    """A context in which every job takes this path, whatever its size and the device."""
    return using(settings()._replace(path=chosen))


def path_for(cells: int) -> AbstractContextManager[Any]:
    """A context with the path for a job that works through so many cells.

    The choice rests on sizes alone, so the same call always takes the same path. Inside a
    transformation there is none to make, since the outermost one does the compiling.
    """
    is_open = settings().path is None and path() is ExecutionPath.CPU and not is_tracing()
    is_small = cells <= SMALL_JOB and platform() == "cpu"
    return on_path(ExecutionPath.SMALL) if is_open and is_small else nullcontext()


def memory_budget(given: float = MEMORY_BUDGET) -> float:
    """The bytes for work in progress on each device: a call's, the plan's, or the device's."""
    if given is not MEMORY_BUDGET:
        return given
    if (by_hand := settings().memory) is not None:
        return by_hand
    limit = (devices()[0].memory_stats() or {}).get("bytes_limit")
    return _USABLE_SHARE * limit if limit else int(MEMORY_BUDGET)


def is_out_of_memory(error: BaseException) -> bool:
    """Whether a smaller batch might succeed. A GPU's libraries report that under several codes."""
    if isinstance(error, jax.errors.JaxRuntimeError):
        code = getattr(error, "error_code_string", None)
        return path() is ExecutionPath.ACCELERATOR or code == "RESOURCE_EXHAUSTED"
    return isinstance(error, MemoryError)


def halving_memory(work: Callable[[float], Any], memory: float = MEMORY_BUDGET) -> Any:
    """Do some work within a memory budget, and again within half if an accelerator runs out."""
    budget = memory_budget(memory)
    if path() is not ExecutionPath.ACCELERATOR or is_tracing():
        return work(budget)
    for _ in range(_MOST_HALVINGS):
        try:
            with using(settings()._replace(memory=budget)):
                return jax.block_until_ready(work(budget))
        except (RuntimeError, MemoryError) as error:
            if not is_out_of_memory(error):
                raise
            budget /= 2
    return work(budget)
