"""Padding to size classes, so that panels of many widths share a few compiled programs."""

import math

import numpy as np

_ALIGNMENT = 64  # Bytes. JAX reads a CPU buffer so aligned in place.
_LARGEST_UNPADDED = 16


def size_class(size: int) -> int:
    """The next of four sizes in each doubling, which adds at most a quarter."""
    if size <= _LARGEST_UNPADDED:
        return size
    step = 2 ** ((size - 1).bit_length() - 3)
    return -(-size // step) * step


def _blank(dtype: np.dtype) -> float:
    return np.nan if dtype.kind == "f" else 0


def padded(array: np.ndarray, dimension: int, fill: float | None = None) -> np.ndarray:
    """A copy with one dimension extended to its size class, by default with missing values."""
    size = array.shape[dimension]
    shape = (*array.shape[:dimension], size_class(size), *array.shape[dimension + 1 :])
    length = math.prod(shape) * array.itemsize
    memory = np.empty(length + _ALIGNMENT, np.uint8)
    offset = -memory.ctypes.data % _ALIGNMENT
    result = memory[offset : offset + length].view(array.dtype).reshape(shape)
    before = (slice(None),) * dimension
    result[(*before, slice(size))] = array
    result[(*before, slice(size, None))] = _blank(array.dtype) if fill is None else fill
    return result


def restored(array: np.ndarray, dimension: int, kept: np.ndarray) -> np.ndarray:
    """Undo padding, and put missing values wherever the mask `kept` took a slice out."""
    before = (slice(None),) * dimension
    count = np.count_nonzero(kept)
    array = array[(*before, slice(count))]
    if count == len(kept):
        return array
    shape = (*array.shape[:dimension], len(kept), *array.shape[dimension + 1 :])
    result = np.full(shape, _blank(array.dtype), array.dtype)
    np.moveaxis(result, dimension, 0)[kept] = np.moveaxis(array, dimension, 0)
    return result
