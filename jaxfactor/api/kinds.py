"""The types that let a checker follow the input: pandas gives pandas, and arrays give arrays."""

from collections.abc import Mapping, Sequence
from typing import Any, Generic, Protocol, TypeAlias, overload

import numpy as np
import pandas as pd
from jax import Array
from typing_extensions import TypeVar


class ArrowTable(Protocol):
    """A polars or Arrow table."""

    def __arrow_c_stream__(self, requested_schema: Any = ...) -> Any: ...


class DataArray(Protocol):
    """An xarray DataArray."""

    @property
    def dims(self) -> Any:
        """The names of its axes."""

    def to_pandas(self) -> Any:
        """The same data in pandas."""


class NotAModel(Protocol):
    """Every object but a `FactorModel`. Were one to match two overloads, mypy would infer `Any`."""

    def __sizeof__(self) -> int: ...


# The kind of a call's first data. A Series or another library's table gives pandas results too.
Table = TypeVar("Table", pd.DataFrame, np.ndarray, Array, default=pd.DataFrame)
Bare = TypeVar("Bare", np.ndarray, Array)
Kind = TypeVar("Kind", covariant=True, default=Any)
Number = TypeVar("Number", covariant=True, default=float)
Value = TypeVar("Value")

Labelled: TypeAlias = pd.DataFrame | pd.Series | ArrowTable | DataArray
Data: TypeAlias = Table | pd.Series | ArrowTable | DataArray
Numbers: TypeAlias = Labelled | np.ndarray | Array | Sequence[float] | Sequence[Sequence[float]]
Holdings: TypeAlias = Numbers | Mapping[Any, float]
Real: TypeAlias = float | Array
Bound: TypeAlias = float | Holdings | None


class Batch(Generic[Kind]):
    """Marks a result whose fields have further leading axes, for windows or a grid."""


# These three stand in annotations only. A checker reads a field's type from `__get__`.
class Matrix(Generic[Kind]):
    """A field of two or more axes."""

    @overload
    def __get__(self: "Matrix[Batch[Value]]", result: object, owner: Any) -> Value: ...
    @overload
    def __get__(self, result: object, owner: Any) -> Kind: ...
    def __get__(self, result: object, owner: Any) -> Any:
        raise NotImplementedError


class Vector(Generic[Kind]):
    """A field of one axis."""

    @overload
    def __get__(self: "Vector[pd.DataFrame]", result: object, owner: Any) -> pd.Series: ...
    @overload
    def __get__(self: "Vector[Batch[Value]]", result: object, owner: Any) -> Value: ...
    @overload
    def __get__(self, result: object, owner: Any) -> Kind: ...
    def __get__(self, result: object, owner: Any) -> Any:
        raise NotImplementedError


class Scalar(Generic[Kind, Number]):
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
