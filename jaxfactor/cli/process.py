"""Settings of the whole process, which a command may change and the library may not."""

import atexit
import ctypes
import gc
import platform

_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3  # The parameters of glibc's `mallopt`.


def reclaim_memory_less_often() -> None:
    """Spare a command the collections and page faults that take a sixth of its time."""
    # Importing and tracing make a million lasting objects, which Python would search in vain.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    if platform.libc_ver()[0] == "glibc":
        # XLA frees its buffers after each kernel that it compiles, and after each call.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_TRIM_THRESHOLD, 2**28)
        mallopt(_TOP_PAD, 2**26)
        mallopt(_MMAP_THRESHOLD, 2**25)
