"""How work is laid out: for a CPU or an accelerator, and within how much memory."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax

Layout = Literal["cpu", "accelerator"]


class _DeviceDecides(int):
    """As a `memory` argument, leaves the choice to the plan. Its value is a CPU's budget."""


MEMORY_BUDGET = _DeviceDecides(2**30)
SMALL_JOB = 2**17  # Cells in a panel.
_USABLE_SHARE = 0.75  # Of a device's memory. The rest is for the data and the results.


class Settings(NamedTuple):
    """What was set by hand, and whether a job is small. JAX keeps a program for each value."""

    layout: Layout | None = None
    memory: float | None = None
    is_small: bool = False


_settings = jax.make_user_context(Settings())


def settings() -> Settings:
    """Those of this thread, for `using` in another."""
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
    """Those of this process that share the work. A default device set by hand has it all."""
    default = jax.config.jax_default_device
    if default is None or isinstance(default, str):
        return tuple(jax.local_devices(backend=default))
    return (default,)


def on_accelerator() -> bool:
    """Whether to put work side by side, and leave the CPU's workarounds out."""
    layout = settings().layout
    return devices()[0].platform != "cpu" if layout is None else layout == "accelerator"


def tunes_for_cpu() -> bool:
    """Whether to use the workarounds of `numerics.cpu`."""
    return not (on_accelerator() or settings().is_small)


def sized(work: float, most: float) -> Any:
    """A context in which a CPU compiles quickly, and runs more slowly, if there is little work.

    The choice rests on sizes alone, so the same call always gives the same bits.
    """
    is_small = work <= most and not on_accelerator() and devices()[0].platform == "cpu"
    return using(settings()._replace(is_small=is_small))


def memory_budget(given: float = MEMORY_BUDGET) -> float:
    """The bytes for work in progress on each device: a call's, the plan's, or the device's."""
    if given is not MEMORY_BUDGET:
        return given
    if (by_hand := settings().memory) is not None:
        return by_hand
    limit = (devices()[0].memory_stats() or {}).get("bytes_limit")
    return _USABLE_SHARE * limit if limit else int(MEMORY_BUDGET)


def is_out_of_memory(error: BaseException) -> bool:
    """Whether a smaller batch might succeed."""
    words = "resource_exhausted", "out of memory"
    return isinstance(error, MemoryError) or any(word in str(error).lower() for word in words)
