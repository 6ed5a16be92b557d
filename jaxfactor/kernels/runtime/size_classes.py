"""Padding to size classes, so that panels of many sizes share a few compiled programs."""

import math
from collections.abc import Sequence

import numpy as np

ALIGNMENT = 64  # Bytes. JAX reads a CPU buffer so aligned in place.
_LARGEST_UNPADDED = 16
_TRANSPOSED_AT_ONCE = 256  # Columns, whose cache lines all stay in the nearest cache.


def size_class(size: int, classes: int = 4) -> int:
    """The next of some sizes in each doubling. With four, that adds at most a quarter."""
    if size <= _LARGEST_UNPADDED:
        return size
    step = 2 ** (size - 1).bit_length() // (2 * classes)
    return -(-size // step) * step


def missing_value(dtype: np.dtype) -> float:
    """NaN for floats, and zero for counts and flags."""
    return np.nan if dtype.kind == "f" else 0


def aligned_empty(shape: Sequence[int], dtype: np.dtype) -> np.ndarray:
    """An empty array, in memory that JAX can read without a copy."""
    count = math.prod(shape) * dtype.itemsize
    memory = np.empty(count + ALIGNMENT, np.uint8)
    offset = -memory.ctypes.data % ALIGNMENT
    return memory[offset : offset + count].view(dtype).reshape(shape)


def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    """`target[...] = source`, in half the time if a wide source is stored as pandas stores it."""
    if source.ndim != 2 or source.strides[0] >= source.strides[1]:
        target[...] = source
        return
    for first in range(0, source.shape[1], _TRANSPOSED_AT_ONCE):
        columns = slice(first, first + _TRANSPOSED_AT_ONCE)
        target[:, columns] = source[:, columns]


def padded(cells: np.ndarray, length: int) -> np.ndarray:
    """An aligned copy of a vector, extended with missing values to a length."""
    result = aligned_empty([length], cells.dtype)
    result[: len(cells)], result[len(cells) :] = cells, missing_value(cells.dtype)
    return result


def leading(array: np.ndarray, dimension: int, count: int | None) -> np.ndarray:
    """A view of the first entries along one dimension."""
    return array[(*[slice(None)] * (dimension % array.ndim), slice(count))]
