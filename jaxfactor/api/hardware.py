"""How work is laid out on the machine, and where its programs are kept."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from jaxfactor.kernels.model.options import check_choice, checked_memory
from jaxfactor.kernels.runtime.cache import keep_programs
from jaxfactor.kernels.runtime.plan import ExecutionPath, Settings, settings, using


@contextmanager
def execution(plan: Literal["cpu", "accelerator"], memory: float | None = None) -> Iterator[None]:
    """Lay work out for a CPU or for an accelerator, whatever the device.

    It holds in this thread, for traced calls too, and changes results only by round-off. Outside
    it, the device decides both the plan and the memory.

    Args:
        plan: "accelerator" puts windows, grid points, cases, splits and replications side by side.
            "cpu" keeps batches small enough for the cache, and feeds each core from a thread.
        memory: The bytes that work in progress may take on each device, beside the data and the
            results. By default, that of an enclosing `execution`, or three quarters of what the
            device reports, or 1 GiB.

    Returns:
        A context manager.

    Example:
        >>> import jaxfactor as jf, numpy as np
        >>> returns = np.random.default_rng(0).normal(size=(30, 20))
        >>> with jf.execution("accelerator", memory=2**28):
        ...     jf.rolling(jf.apc, returns, 24, k=1).factors.shape
        (7, 24, 1)
    """
    check_choice("plan", plan, ("cpu", "accelerator"))
    memory = settings().memory if memory is None else checked_memory(memory)
    with using(Settings(ExecutionPath(plan), memory)):
        yield


def enable_cache(path: str | os.PathLike[str] | None = None) -> None:
    """Keep compiled programs on disk, so that later runs do not wait for the compiler.

    It is the only call that changes a global JAX setting, and it caches your own programs too.
    Several processes can share the folder. Nothing in it is deleted, unless you set JAX's own
    `jax_compilation_cache_max_size` and install `filelock` for it. Its entries are code, so let
    nobody else write to it.

    Args:
        path: The folder. By default `$XDG_CACHE_HOME/jaxfactor` or `~/.cache/jaxfactor`, unless
            `JAX_COMPILATION_CACHE_DIR` names one.

    Raises:
        OSError: If the folder cannot be made or written to.

    Example:
        >>> import jaxfactor as jf
        >>> jf.enable_cache()  # doctest: +SKIP
    """
    keep_programs(path)
