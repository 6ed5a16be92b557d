"""Feeding every core, since XLA runs a small program on one."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  JAX calls SciPy's LAPACK, which must be loaded to be found.
from threadpoolctl import ThreadpoolController

from jaxfactor.runtime.plan import as_in_this_thread, on_accelerator

_libraries = cache(ThreadpoolController)


def cores() -> int:
    """How many calls should be in flight: one for each core, or one on an accelerator."""
    if on_accelerator():
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_order(work: Callable[[Any], Any], items: Iterable[Any], threads: int) -> Iterator[Any]:
    """`map` on threads, with few results waiting."""
    pending: deque[Future[Any]] = deque()
    pool, work = ThreadPoolExecutor(threads), as_in_this_thread(work)
    # LAPACK's own threads would only spin against these.
    with _libraries().limit(limits=1 if threads > 1 else None, user_api="blas"):
        try:
            for item in items:
                pending.append(pool.submit(work, item))
                if len(pending) > 2 * threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)
