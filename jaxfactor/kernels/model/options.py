"""Rules for options: the values that one accepts, and whether it is known when compiling.

A checked value is plain Python, so that its type never causes a compilation.
"""

import math
import operator
from dataclasses import dataclass
from typing import Any, TypeAlias

import jax
import numpy as np
from jax import Array

from jaxfactor.kernels.runtime.plan import MEMORY_BUDGET, memory_budget

Real: TypeAlias = float | Array  # A number that may be traced.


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


def _refuse_tracer(name: str, value: Any) -> None:
    if isinstance(value, jax.core.Tracer):
        raise TypeError(f"{name} cannot be traced. List it in jax.jit's static_argnames.")


class Rule:
    """Accepts anything. A `static` option is known when compiling, and cannot be traced."""

    static = False

    def is_static(self, value: Any) -> bool:
        """Whether this value is known when compiling."""
        return self.static

    def checked(self, name: str, value: Any) -> Any:
        """The value in its plain form. A tracer passes, if the option may be one."""
        is_traced = isinstance(value, jax.core.Tracer) and not self.static
        return value if is_traced else self._plain(name, value)

    def _plain(self, name: str, value: Any) -> Any:
        return value


@dataclass(frozen=True)
class Whole(Rule):
    """A whole number, from `least` up."""

    least: int
    static: bool = False

    def _plain(self, name: str, value: Any) -> int:
        return whole_number(name, value, self.least)


class Counts(Rule):
    """One whole number or several."""

    static = True

    def _plain(self, name: str, value: Any) -> int | tuple[int, ...]:
        if isinstance(value, list | tuple):
            return tuple(whole_number(name, count, 0) for count in value)
        return whole_number(name, value, 0)


@dataclass(frozen=True)
class Between(Rule):
    """A finite number, from `least` to `most`."""

    least: float
    most: float = math.inf

    def _plain(self, name: str, value: Any) -> float:
        if np.ndim(value) or np.asarray(value).dtype.kind not in "fiu":
            shown = repr(value) if np.size(value) <= 8 else f"{np.size(value):,} of them"
            raise TypeError(f"{name} must be one number, not {shown}. To try many, use jax.vmap.")
        if not (self.least <= value <= self.most and math.isfinite(value)):
            span = f"from {self.least} to {self.most}"
            span = f"finite and at least {self.least}" if self.most == math.inf else span
            span = "finite" if self.least == -math.inf else span
            raise ValueError(f"{name} must be {span}, not {value}.")
        return float(value)


@dataclass(frozen=True)
class Positive(Rule):
    """A finite number above zero."""

    static: bool = False

    def _plain(self, name: str, value: Any) -> float:
        _refuse_tracer(name, value)
        if Between(0).checked(name, value) == 0:
            raise ValueError(f"{name} must be above zero.")
        return float(value)


@dataclass(frozen=True)
class Names(Rule):
    """One word or several."""

    static = True

    def _plain(self, name: str, value: Any) -> tuple[str, ...]:
        return (value,) if isinstance(value, str) else tuple(value)


@dataclass(frozen=True)
class OneOf(Rule):
    """One of some words."""

    choices: tuple[Any, ...]
    static = True

    def _plain(self, name: str, value: Any) -> Any:
        check_choice(name, value, self.choices)
        return value


class Flag(Rule):
    """True or False."""

    static = True

    def _plain(self, name: str, value: Any) -> bool:
        _refuse_tracer(name, value)
        if not isinstance(value, bool | np.bool_):
            raise TypeError(f"{name} must be True or False, not {value!r}.")
        return bool(value)


def checked_memory(memory: float = MEMORY_BUDGET) -> float:
    """The number of bytes that a `memory` argument stands for."""
    return Positive(static=True).checked("memory", memory_budget(memory))
