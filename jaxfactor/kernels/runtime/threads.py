"""Feeding every core, since XLA runs a small program on one."""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  JAX calls SciPy's LAPACK, which must be loaded to be found.
from threadpoolctl import ThreadpoolController

from jaxfactor.kernels.runtime.plan import ExecutionPath, as_in_this_thread, path


@cache
def _blas_libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


class _SerialBlas:
    """A context in which BLAS has one thread. The last thread to leave it restores the rest.

    After each of its calls, OpenBLAS's own threads spin for a while, on cores that XLA needs.
    """

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0
        self._usual: list[int] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._usual = [library.num_threads for library in _blas_libraries()]
                for library in _blas_libraries():
                    library.set_num_threads(1)
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                for library, count in zip(_blas_libraries(), self._usual, strict=True):
                    library.set_num_threads(count)


serial_blas = _SerialBlas()


def cores() -> int:
    """How many calls should be in flight: one for each core, or one on an accelerator."""
    if path() is ExecutionPath.ACCELERATOR:
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Turns:
    """Lets numbered tasks through one after another, whichever threads they are on."""

    def __init__(self) -> None:
        self._changed, self._next, self._failed = threading.Condition(), 0, math.inf

    @contextmanager
    def of(self, number: int) -> Iterator[None]:
        """A context that opens when those of all the lower numbers have closed."""
        with self._changed:
            self._changed.wait_for(lambda: self._next == number or self._failed < number)
            if self._failed < number:
                raise CancelledError
            yield
            self._next += 1
            self._changed.notify_all()

    def give_up(self, number: int) -> None:
        """Release the tasks that would otherwise wait for ever on one that has failed."""
        with self._changed:
            self._failed = min(self._failed, number)
            self._changed.notify_all()


def in_order(
    work: Callable[[Any], Any], items: Iterable[Any], threads: int, turns: Turns | None = None
) -> Generator[Any]:
    """Map a function on threads, with few results waiting. If it stops, so do any `turns`.

    An error waits for the calls in flight, so that their memory is free. Ctrl-C does not.
    """
    pending: deque[Future[Any]] = deque()
    pool, work, waits = ThreadPoolExecutor(threads), as_in_this_thread(work), True
    with serial_blas if threads > 1 else nullcontext():
        try:
            for item in items:
                pending.append(pool.submit(work, item))
                if len(pending) > 2 * threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        except (KeyboardInterrupt, GeneratorExit):
            waits = False
            raise
        finally:
            if turns is not None:  # A task that is cancelled would never take its turn.
                turns.give_up(-1)
            pool.shutdown(waits, cancel_futures=True)
