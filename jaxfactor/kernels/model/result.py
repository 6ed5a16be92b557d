"""Results: frozen pytrees whose fields declare their types and axes.

A kernel's result class has the fields. Its subclass in `api` adds the docstring and the methods,
which need pandas.
"""

from dataclasses import Field, dataclass, fields
from typing import Any, TypeVar, dataclass_transform

import jax
from jaxtyping import Shaped

from jaxfactor.kernels.model.fields import array_field, static_field

Type = TypeVar("Type", bound=type)

PUBLIC_TYPES: dict[type, type] = {}  # The public subclass of each kernel's result.


def register_pytree(kind: type) -> None:
    """Make a dataclass, or a subclass of one, a pytree of its arrays."""
    # Checkpoints store leaves by position. Those added since the second release follow the others.
    members = sorted(fields(kind), key=lambda member: member.metadata.get("since", 2))
    static = [member.name for member in members if member.metadata.get("static")]
    on_host = [member.name for member in members if member.metadata.get("host")]
    arrays = [member.name for member in members if member.name not in static + on_host]
    jax.tree_util.register_dataclass(kind, arrays, static, on_host)


def _as_shown(member: Field[Any]) -> Any:
    """The type that `help` shows for a field: an array with its axes, which may be None."""
    if (axes := member.metadata.get("axes")) is None:
        return member.type
    shaped: Any = Shaped
    array = shaped[Any, " ".join(axes)]
    return array | None if member.default is None else array


@dataclass_transform(
    frozen_default=True, eq_default=False, field_specifiers=(array_field, static_field)
)
def result(kind: Type) -> Type:
    """Make a class a frozen dataclass and a pytree."""
    dataclass(frozen=True, eq=False)(kind)
    vars(kind)["__init__"].__annotations__.update({x.name: _as_shown(x) for x in fields(kind)})
    register_pytree(kind)
    return kind


def as_public(value: Any) -> Any:
    """A kernel's result as an instance of its public subclass. Any other value is unchanged."""
    public_type = PUBLIC_TYPES.get(type(value))
    return value if public_type is None else public_type(**vars(value))
