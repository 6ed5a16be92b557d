"""What the results other than a FactorModel have in common."""

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, TypeVar, dataclass_transform

import jax

from jaxfactor.api import text

Type = TypeVar("Type", bound=type)


class Result:
    """A frozen pytree whose fields declare their axes."""

    def summary(self) -> str:
        """The single numbers, and a table of the fields that have one axis."""
        return text.fields_summary(self)

    if TYPE_CHECKING:  # The public subclass has it, since this layer does not import pandas.

        def to_frame(self) -> Any:
            """The fields that share the first vector's axis, side by side."""

    def __repr__(self) -> str:
        return text.fields_line(self)


@dataclass_transform(frozen_default=True, eq_default=False)
def result(kind: Type) -> Type:
    """Make a class a frozen dataclass and a pytree."""
    dataclass(frozen=True, repr=False, eq=False)(kind)
    members = fields(kind)
    static = [member.name for member in members if member.metadata.get("static")]
    on_host = [member.name for member in members if member.metadata.get("host")]
    arrays = [member.name for member in members if member.name not in static + on_host]
    jax.tree_util.register_dataclass(kind, arrays, static, on_host)
    return kind


def host_field() -> Any:
    """A field that only pandas and NumPy results have. It is no leaf of the pytree."""
    return field(default=None, metadata={"host": True})
