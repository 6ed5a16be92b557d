"""What every public result has, and how it is pickled."""

from dataclasses import is_dataclass
from importlib import import_module
from typing import Any

import pandas as pd

from jaxfactor.api import tabulating
from jaxfactor.api.text import fields_line, fields_summary
from jaxfactor.kernels.model.result import PUBLIC_TYPES, register_pytree

PICKLE_FORMAT = 2


class Result:
    """A frozen pytree with named fields, which are of the input's kind.

    Each public result subclasses this and a kernel's dataclass, which declares the fields.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for base in cls.__bases__:
            if is_dataclass(base) and not issubclass(base, Result):
                PUBLIC_TYPES[base] = cls
                register_pytree(cls)

    def summary(self) -> str:
        """The single numbers, and a table of the fields that have one axis, for printing."""
        return fields_summary(self)

    def to_frame(self) -> pd.DataFrame:
        """The fields that share the first vector's axis, side by side.

        With no vector, the rows are those of the first table, such as dates and assets.
        """
        return tabulating.to_frame(self)

    def __repr__(self) -> str:
        return fields_line(self)

    def __reduce__(self) -> Any:
        if type(self) not in PUBLIC_TYPES.values():  # A user's subclass.
            return super().__reduce__()
        return restore, (PICKLE_FORMAT, type(self).__name__, vars(self))


def restore(version: int, name: str, fields: dict[str, Any]) -> Any:
    """Unpickle a result by its public name. Pickles name this function, so it must not move."""
    if version > PICKLE_FORMAT:
        raise ValueError(f"This {name} was pickled by a later jaxfactor. Upgrade to open it.")
    return getattr(import_module("jaxfactor"), name)(**fields)


def restore_first_format(kernel_type: type, fields: dict[str, Any]) -> Any:
    """Unpickle a result of format 1, which named its kernel's dataclass."""
    return restore(1, kernel_type.__name__, fields)
