"""Mapping a kernel over the periods of a history that is too large to copy."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfactor.kernels.runtime.batching import map_each
from jaxfactor.kernels.runtime.compiling import NARROW_PRODUCTS, ON_EACH_CORE, Compiled
from jaxfactor.kernels.runtime.precision import is_tracing
from jaxfactor.kernels.runtime.size_classes import ALIGNMENT, aligned_empty, padded
from jaxfactor.kernels.runtime.threads import cores, in_order

_CHUNK_BYTES = 2**24
_FEWEST_CHUNKS = 4  # For each core.


@partial(Compiled, on_cpu=ON_EACH_CORE | NARROW_PRODUCTS, static_argnums=(0, 1))
def _map_chunk(
    kernel: Callable[..., Any], shape: tuple[int, ...], cells: Array, offset: Array, *rest: Any
) -> Any:
    (by_period, shared), size = rest, int(np.prod(shape[1:]))

    def of_period(period: tuple[Array, Any]) -> Any:
        table = lax.dynamic_slice_in_dim(cells, offset + period[0] * size, size)
        return kernel(table.reshape(shape[1:]), *period[1], *shared)

    return lax.map(of_period, (jnp.arange(shape[0], dtype=offset.dtype), by_period))


def _aligned_cells(history: np.ndarray, first: int, count: int) -> tuple[np.ndarray, int]:
    """Memory that holds some periods, and where they start in it.

    JAX copies a buffer unless it starts on a boundary, so this one starts a little early.
    """
    size, spare = history[0].size, ALIGNMENT // history.itemsize
    if history.flags.c_contiguous:
        offset = history[first].ctypes.data % ALIGNMENT // history.itemsize
        start, length = first * size - offset, count * size + spare
        if 0 <= start <= history.size - length:
            return history.reshape(-1)[start : start + length], offset
    return padded(history[first : first + count].reshape(-1), count * size + spare), 0


def map_periods(
    kernel: Callable[..., Any], history: Any, by_period: tuple, shared: tuple = ()
) -> Any:
    """`kernel(history[t], *(x[t] for x in by_period), *shared)` for every t, stacked.

    Outside a transformation, each core reads a few periods at a time where they lie, and the
    results are NumPy arrays.
    """
    if is_tracing():
        return map_each(lambda period: kernel(*period, *shared), (history, *by_period))
    history, by_period = jax.tree.map(np.asarray, (history, by_period))
    periods = len(history)
    most = min(_CHUNK_BYTES // history[0].nbytes, periods // (_FEWEST_CHUNKS * cores()))
    chunks = -(-periods // max(most, 1))
    count = -(-periods // chunks)

    def compute(first: int) -> Any:
        cells, offset = _aligned_cells(history, first, count)
        rows = tuple(x[first : first + count] for x in by_period)
        shape = count, *history.shape[1:]
        return _map_chunk(kernel, shape, cells, np.int32(offset), rows, shared)

    # The first chunk compiles once, before the threads race to. The last may overlap another.
    earliest = compute(0)
    results = jax.tree.map(lambda x: aligned_empty((periods, *x.shape[1:]), x.dtype), earliest)

    def store(first: int) -> None:
        start = min(first, periods - count)
        found = compute(start) if first else earliest
        for held, new in zip(jax.tree.leaves(results), jax.tree.leaves(found), strict=True):
            held[first : first + count] = np.asarray(new)[first - start :]

    list(in_order(store, range(0, periods, count), cores()))
    return results
