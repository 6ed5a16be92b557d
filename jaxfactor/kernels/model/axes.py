"""The named axes of arguments and results, such as "T N" for periods by assets."""

from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, TypeVar, get_args

import jax

Axes = tuple[str, ...]
AnyResult = TypeVar("AnyResult")

_NOUNS = {
    "T": "periods",
    "new": "periods",
    "past": "periods",
    "E": "exposures",
    "N": "assets",
    "Z": "characteristics",
}


@jax.tree_util.register_static
class StaticString(str):
    """A word in place of an array, which `jit` must take as static."""


def noun(axis: str) -> str:
    """What an axis counts, for messages."""
    return _NOUNS.get(axis, "factors")


def is_by_period(axes: Axes | None) -> bool:
    """Whether a table with these axes has a row for each period."""
    return axes is not None and 0 < len(axes) < 3 and noun(axes[0].lstrip("*")) == "periods"


@cache
def _annotated_axes(annotation: Any) -> Axes | None:
    """The axis names of an array annotation, optional or not. None for any other annotation."""
    for option in (annotation, *get_args(annotation)):
        if hasattr(option, "dim_str"):
            return tuple(option.dim_str.split())
    return None


@cache
def resolve_axes(axes: Axes, ndim: int) -> Axes:
    """The axes that an array really has. It has a starred axis only if it has enough dimensions."""
    return tuple(axis.lstrip("*") for axis in axes if ndim >= len(axes) or axis[0] != "*")


@cache
def field_axes(result_type: Any) -> dict[str, Axes | None]:
    """The axes of each field of a result, or of a named tuple."""
    if issubclass(result_type, tuple):
        return {name: _annotated_axes(kind) for name, kind in result_type.__annotations__.items()}
    return {field.name: field.metadata.get("axes") for field in fields(result_type)}


@cache
def _is_result_type(kind: type) -> bool:
    return is_dataclass(kind)


def is_result(value: Any) -> bool:
    """Whether a value is a dataclass's instance, as every result is."""
    kind: Any = type(value)
    return _is_result_type(kind)


def is_our_result(value: Any) -> bool:
    """Whether a value is a result of this library, and not a user's own dataclass."""
    return is_result(value) and type(value).__module__.startswith("jaxfactor")


def with_fields(result: AnyResult, changes: Mapping[str, Any]) -> AnyResult:
    """`dataclasses.replace`, in a tenth of its time."""
    copy = object.__new__(type(result))
    vars(copy).update(vars(result), **changes)
    return copy


def map_arrays(function: Callable[[Any, Axes], Any], value: Any, axes: Axes | None) -> Any:
    """Apply `function(array, axes)` to an array with known axes, or to each one in a result."""
    kind: Any = type(value)
    if _is_result_type(kind):
        changes = {
            name: map_arrays(function, field, its_axes)
            for name, its_axes in field_axes(kind).items()
            if (field := getattr(value, name)) is not None
        }
        return with_fields(value, changes)
    return value if value is None or axes is None or kind is StaticString else function(value, axes)
