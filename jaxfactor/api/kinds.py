"""The types that let a checker follow the input: pandas gives pandas, and arrays give arrays."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias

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
        """Convert the array to a pandas object."""


class NotAModel(Protocol):
    """Every object but a `FactorModel`. Were one to match two overloads, mypy would infer `Any`."""

    def __sizeof__(self) -> int: ...


# The kind of a call's first data. A Series or another library's table gives pandas results too.
Table = TypeVar("Table", pd.DataFrame, np.ndarray, Array, default=pd.DataFrame)
Bare = TypeVar("Bare", np.ndarray, Array)

Labelled: TypeAlias = pd.DataFrame | pd.Series | ArrowTable | DataArray
Data: TypeAlias = Table | pd.Series | ArrowTable | DataArray
Numbers: TypeAlias = Labelled | np.ndarray | Array | Sequence[float] | Sequence[Sequence[float]]
Holdings: TypeAlias = Numbers | Mapping[Any, float]
Bound: TypeAlias = float | Holdings | None
