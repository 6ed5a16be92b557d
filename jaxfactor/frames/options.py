"""The range of each option, checked whenever its value is known."""

import math
import operator
from typing import Any

import jax
import numpy as np

# Least and most, by the option's name in any function.
_COUNTS = {"k": 0, "max_iter": 1, "min_periods": 0, "min_assets": 0}
_NUMBERS = {"tol": (0, math.inf), "gamma": (-1, math.inf), "ridge": (0, 1)}
_OPTIONAL = {"tol", "min_periods", "min_assets"}


def whole_number(name: str, value: Any, least: int) -> int:
    """A count, such as a size, that must be known before compiling."""
    if isinstance(value, jax.core.Tracer):
        raise TypeError(
            f"{name} sets the shape of the result, so it cannot be traced. "
            f"Close over it, or list it in jax.jit's static_argnames."
        )
    if isinstance(value, bool) or not hasattr(value, "__index__") or np.ndim(value):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if operator.index(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    return operator.index(value)


def _number(name: str, value: Any, least: float, most: float) -> float:
    if np.ndim(value) or np.asarray(value).dtype.kind not in "fiu":
        raise TypeError(f"{name} must be one number, not {value!r}. To try many, use jax.vmap.")
    if not (least <= value <= most and math.isfinite(value)):
        span = f"finite and at least {least}" if most == math.inf else f"from {least} to {most}"
        raise ValueError(f"{name} must be {span}, not {value}.")
    return float(value)


def checked_option(name: str, value: Any, *, static: bool) -> Any:
    """An option as a plain Python value, so that its type never causes a compilation."""
    if (value is None and name in _OPTIONAL) or (isinstance(value, jax.core.Tracer) and not static):
        return value
    if name in _COUNTS:
        return whole_number(name, value, _COUNTS[name])
    if name in _NUMBERS:
        return _number(name, value, *_NUMBERS[name])
    if isinstance(value, jax.core.Tracer):
        raise TypeError(f"{name} cannot be traced. List it in jax.jit's static_argnames.")
    return value
