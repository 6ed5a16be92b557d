"""A kernel's result: fields that declare their axes. Its public subclass has the methods."""

from dataclasses import dataclass, field, fields
from typing import Any, TypeVar, dataclass_transform

import jax

Type = TypeVar("Type", bound=type)


def register_pytree(kind: type) -> None:
    """Make a dataclass, or a subclass of one, a pytree of its arrays."""
    members = fields(kind)
    static = [member.name for member in members if member.metadata.get("static")]
    on_host = [member.name for member in members if member.metadata.get("host")]
    arrays = [member.name for member in members if member.name not in static + on_host]
    jax.tree_util.register_dataclass(kind, arrays, static, on_host)


@dataclass_transform(frozen_default=True, eq_default=False)
def result(kind: Type) -> Type:
    """Make a class a frozen dataclass and a pytree."""
    dataclass(frozen=True, eq=False)(kind)
    register_pytree(kind)
    return kind


def host_field() -> Any:
    """A field that only pandas and NumPy results have. It is no leaf of the pytree."""
    return field(default=None, metadata={"host": True})


def added_field(earlier: Any) -> Any:
    """A field that a released function has gained, and its value in an earlier checkpoint."""
    return field(default=None, metadata={"earlier": earlier})
