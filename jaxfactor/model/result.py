"""What the results other than a FactorModel have in common."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar, dataclass_transform

import jax

from jaxfactor.model import text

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
    """Make a subclass of `Result` a frozen dataclass and a pytree."""
    jax.tree_util.register_dataclass(dataclass(frozen=True, repr=False, eq=False)(kind))
    return kind
