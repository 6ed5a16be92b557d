"""Padding to size classes, so that panels of many sizes share a few compiled programs."""

import math
from collections.abc import Sequence

import numpy as np

ALIGNMENT = 64  # Bytes. JAX reads a CPU buffer so aligned in place.
_LARGEST_UNPADDED = 16


def size_class(size: int, classes: int = 4) -> int:
    """The next of some sizes in each doubling. With four, that adds at most a quarter."""
    if size <= _LARGEST_UNPADDED:
        return size
    step = 2 ** (size - 1).bit_length() // (2 * classes)
    return -(-size // step) * step


def _blank(dtype: np.dtype) -> float:
    return np.nan if dtype.kind == "f" else 0


def aligned_empty(shape: Sequence[int], dtype: np.dtype) -> np.ndarray:
    """`np.empty`, in memory that JAX can read without a copy."""
    count = math.prod(shape) * dtype.itemsize
    memory = np.empty(count + ALIGNMENT, np.uint8)
    offset = -memory.ctypes.data % ALIGNMENT
    return memory[offset : offset + count].view(dtype).reshape(shape)


def padded(
    array: np.ndarray,
    dimension: int,
    fill: float | None = None,
    length: int | None = None,
    before: bool = False,
) -> np.ndarray:
    """A copy with one dimension extended: by default at its end, to its size class, with NaN."""
    size = array.shape[dimension]
    shape = list(array.shape)
    shape[dimension] = length = length or size_class(size)
    result = aligned_empty(shape, array.dtype)
    data, rest = slice(size), slice(size, None)
    if before:
        data, rest = slice(length - size, None), slice(length - size)
    others = (slice(None),) * dimension
    result[(*others, data)] = array
    result[(*others, rest)] = _blank(array.dtype) if fill is None else fill
    return result


def restored(array: np.ndarray, dimension: int, kept: np.ndarray, first: int = 0) -> np.ndarray:
    """Undo padding, and put missing values wherever the mask `kept` took a slice out."""
    count = np.count_nonzero(kept)
    array = array[(*(slice(None),) * dimension, slice(first, first + count))]
    if count == len(kept):
        return array
    shape = (*array.shape[:dimension], len(kept), *array.shape[dimension + 1 :])
    result = np.full(shape, _blank(array.dtype), array.dtype)
    np.moveaxis(result, dimension, 0)[kept] = np.moveaxis(array, dimension, 0)
    return result
