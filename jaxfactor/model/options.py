"""The range of each option, checked whenever its value is known."""

import math
import operator
from typing import Any

import jax
import numpy as np

# Least and most, by the option's name in any function.
_COUNTS = {
    **dict.fromkeys(
        ("k", "min_periods", "min_assets", "lags", "select", "lag", "seed", "industries"), 0
    ),
    **dict.fromkeys(("max_iter", "largest", "max_k", "window", "warm_up", "fit_periods"), 1),
}
_NUMBERS = {
    "gamma": (-1, math.inf),
    **dict.fromkeys(("tol", "l1", "l2", "drift"), (0, math.inf)),
    **dict.fromkeys(("ridge", "shrinkage", "threshold"), (0, 1)),
    **dict.fromkeys(("winsorize", "quantile"), (0, 0.5)),
    "level": (0.5, 1 - 1e-6),
}
_POSITIVE = {"half_life", "huber", "sharpe_prior", "periods_per_year", "memory"}


def check_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    """Refuse a value that is not one of the choices."""
    if not isinstance(value, str | None) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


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


def checked_option(name: str, value: Any, *, static: bool, optional: bool = False) -> Any:
    """An option as a plain Python value, so that its type never causes a compilation."""
    if (value is None and optional) or (isinstance(value, jax.core.Tracer) and not static):
        return value
    if name in _COUNTS:
        return whole_number(name, value, _COUNTS[name])
    if name in _NUMBERS:
        return _number(name, value, *_NUMBERS[name])
    if name in _POSITIVE:
        if _number(name, value, 0, math.inf) == 0:
            raise ValueError(f"{name} must be above zero.")
        return float(value)
    if isinstance(value, jax.core.Tracer):
        raise TypeError(f"{name} cannot be traced. List it in jax.jit's static_argnames.")
    return value
