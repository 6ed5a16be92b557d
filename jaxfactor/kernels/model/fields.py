"""The types of a result's fields, which follow the input: pandas gives pandas.

They stand in annotations only. A type checker reads a field's type from `__get__`.
"""

from dataclasses import MISSING, field
from typing import TYPE_CHECKING, Any, Generic, overload

import numpy as np
from jax import Array
from typing_extensions import TypeVar

if TYPE_CHECKING:
    import pandas as pd

Kind = TypeVar("Kind", covariant=True, default=Any)  # The type of the call's first table.
Number = TypeVar("Number", covariant=True, default=float)
Value = TypeVar("Value")


def array_field(
    axes: str,
    *,
    default: Any = MISSING,
    on_host: bool = False,
    earlier: Any = MISSING,
    since: int = 2,
) -> Any:
    """Declare a field that holds an array.

    Args:
        axes: The names of its axes, such as "T K". A starred axis may be absent.
        default: None, if some results lack the field.
        on_host: Only pandas and NumPy results have it, and it is no leaf of the pytree.
        earlier: For a field that a released function has gained, its value in older checkpoints.
        since: The release that added such a field, counting the first as 1.
    """
    metadata = {"axes": tuple(axes.split()), "host": on_host}
    added = {} if earlier is MISSING else {"earlier": earlier, "since": since}
    return field(default=default, metadata=metadata | added)


def static_field(*, default: Any = MISSING) -> Any:
    """Declare a field that is known when compiling."""
    return field(default=default, metadata={"static": True})


class _Field:
    def __set__(self, result: object, value: Any) -> None:
        """Tell a type checker that a result's constructor takes any kind of array."""


class Batch(Generic[Kind]):
    """Marks a result whose fields have further leading axes, for windows or a grid."""


class Matrix(_Field, Generic[Kind]):
    """A field of two or more axes."""

    @overload
    def __get__(self: "Matrix[Batch[Value]]", result: object, owner: Any) -> Value: ...
    @overload
    def __get__(self, result: object, owner: Any) -> Kind: ...
    def __get__(self, result: object, owner: Any) -> Any:
        raise NotImplementedError


class Vector(_Field, Generic[Kind]):
    """A field of one axis."""

    @overload
    def __get__(self: "Vector[pd.DataFrame]", result: object, owner: Any) -> "pd.Series": ...
    @overload
    def __get__(self: "Vector[Batch[Value]]", result: object, owner: Any) -> Value: ...
    @overload
    def __get__(self, result: object, owner: Any) -> Kind: ...
    def __get__(self, result: object, owner: Any) -> Any:
        raise NotImplementedError


class Scalar(_Field, Generic[Kind, Number]):
    """A field of one number. In a pandas batch it is a Series, or with a grid a DataFrame."""

    @overload
    def __get__(self: "Scalar[Array | Batch[Array], Any]", result: object, owner: Any) -> Array: ...
    @overload
    def __get__(
        self: "Scalar[Batch[np.ndarray], Any]", result: object, owner: Any
    ) -> np.ndarray: ...
    @overload
    def __get__(self: "Scalar[Batch[pd.DataFrame], Any]", result: object, owner: Any) -> Any: ...
    @overload
    def __get__(
        self: "Scalar[pd.DataFrame | np.ndarray, Value]", result: object, owner: Any
    ) -> Value: ...
    def __get__(self, result: object, owner: Any) -> Any:
        raise NotImplementedError
