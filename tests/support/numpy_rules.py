"""NumPy's versions of JAX's commonest primitives, so that stepping a program compiles little."""

import string

import numpy as np


def _broadcast_in_dim(x, *, shape, broadcast_dimensions, **_):
    sizes = dict(zip(broadcast_dimensions, np.shape(x), strict=True))
    return np.broadcast_to(np.reshape(x, [sizes.get(i, 1) for i in range(len(shape))]), shape)


def _dot_general(x, y, *, dimension_numbers, **_):
    (summed_x, summed_y), (batch_x, batch_y) = dimension_numbers
    left, right = list(string.ascii_lowercase[: x.ndim]), list(string.ascii_uppercase[: y.ndim])
    for i, j in zip((*summed_x, *batch_x), (*summed_y, *batch_y), strict=True):
        right[j] = left[i]
    free = [name for name in left + right if (name in left) != (name in right)]
    result = "".join([left[i] for i in batch_x] + free)
    return np.einsum(f"{''.join(left)},{''.join(right)}->{result}", x, y, optimize=True)


def _slice(x, *, start_indices, limit_indices, strides):
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


def _iota(*, shape, dimension, **_):
    return _broadcast_in_dim(
        np.arange(shape[dimension]), shape=shape, broadcast_dimensions=[dimension]
    )


def _reshape(x, *, new_sizes, dimensions, **_):
    return np.reshape(x if dimensions is None else np.transpose(x, dimensions), new_sizes)


def _select_n(which, *cases):
    return np.where(which, cases[1], cases[0]) if which.dtype == bool else np.choose(which, cases)


def _divide(x, y):
    return x / y if x.dtype.kind == "f" else np.trunc(x / y)


_ELEMENTWISE = {
    **{name: getattr(np, name) for name in ("abs", "add", "exp", "log", "sign", "sqrt", "square")},
    **{"and": np.bitwise_and, "or": np.bitwise_or, "not": np.invert, "is_finite": np.isfinite},
    **{"eq": np.equal, "ne": np.not_equal, "lt": np.less, "le": np.less_equal},
    **{"gt": np.greater, "ge": np.greater_equal, "max": np.maximum, "min": np.minimum},
    **{"sub": np.subtract, "mul": np.multiply, "neg": np.negative, "div": _divide},
    **dict.fromkeys(("convert_element_type", "stop_gradient"), lambda x: x),
    "rsqrt": lambda x: x**-0.5,
    "select_n": _select_n,
}
_REDUCTIONS = {"sum": np.sum, "max": np.max, "min": np.min, "and": np.all, "or": np.any}

# Each takes a primitive's operands and parameters. Its result may still need the right dtype.
RULES = {
    **{name: lambda *x, f=f, **_: f(*x) for name, f in _ELEMENTWISE.items()},
    **{f"reduce_{name}": lambda x, axes, f=f, **_: f(x, axes) for name, f in _REDUCTIONS.items()},
    "broadcast_in_dim": _broadcast_in_dim,
    "concatenate": lambda *x, dimension: np.concatenate(x, dimension),
    "dot_general": _dot_general,
    "integer_pow": lambda x, y: x**y,
    "iota": _iota,
    "reshape": _reshape,
    "slice": _slice,
    "squeeze": lambda x, dimensions: np.squeeze(x, dimensions),
    "transpose": lambda x, permutation: np.transpose(x, permutation),
}
