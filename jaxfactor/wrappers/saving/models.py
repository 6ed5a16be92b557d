"""A model in one file: a NumPy archive with a JSON header, and no pickle."""

import json
import os
import zipfile
import zlib
from dataclasses import fields
from enum import IntEnum
from pathlib import Path
from typing import IO, Any

import jax
import numpy as np
import pandas as pd

from jaxfactor.kernels.model.status import Status
from jaxfactor.kernels.runtime.atomic import replacing
from jaxfactor.wrappers.saving.labels import described, rebuilt

FORMAT_VERSION = 1
_KIND = "jaxfactor model"


def write_model(model: Any, stream: IO[bytes]) -> None:
    """Write every field of a model to a stream, in the form that it has."""
    arrays: dict[str, Any] = {}
    indexes: list[pd.Index] = []

    def put(array: Any) -> str:
        arrays[name := f"array_{len(arrays)}"] = np.asarray(array)
        return name

    def place(index: pd.Index) -> int:
        for i, known in enumerate(indexes):
            if known.identical(index):
                return i
        indexes.append(index)
        return len(indexes) - 1

    def spelled(value: Any) -> dict[str, Any]:
        if isinstance(value, pd.Series | pd.DataFrame):
            return {"form": "pandas", "values": put(value), "axes": list(map(place, value.axes))}
        if isinstance(value, jax.Array | np.ndarray | np.generic):
            form = "scalar" if isinstance(value, np.generic) else "numpy"
            return {"form": "jax" if isinstance(value, jax.Array) else form, "values": put(value)}
        return {"form": "status" if isinstance(value, IntEnum) else "plain", "value": value}

    header: dict[str, Any] = {"kind": _KIND, "format": FORMAT_VERSION}
    header["fields"] = {x.name: spelled(getattr(model, x.name)) for x in fields(model)}
    header["indexes"] = [described(index, put) for index in indexes]
    if any(array.dtype.hasobject for array in arrays.values()):
        raise TypeError("The model has a field that holds objects, and not numbers.")
    np.savez(stream, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)


def save_model(model: Any, path: str | os.PathLike[str]) -> None:
    """Write a model to a file, atomically."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder. Name a file, such as model.npz.")
    target.parent.mkdir(parents=True, exist_ok=True)
    with replacing(target) as stream:
        write_model(model, stream)


def _value(spelled: dict[str, Any], arrays: Any, indexes: list[pd.Index]) -> Any:
    if (form := spelled["form"]) in ("plain", "status"):
        return Status(spelled["value"]) if form == "status" else spelled["value"]
    values = arrays[spelled["values"]]
    if form == "pandas":
        axes: Any = [indexes[i] for i in spelled["axes"]]
        return (pd.Series if len(axes) == 1 else pd.DataFrame)(values, *axes)
    if form == "jax":
        with jax.enable_x64():
            return jax.numpy.asarray(values)
    return values[()] if form == "scalar" else values


def is_saved_model(path: Path) -> bool:
    """Whether a file is laid out as `write_model` does it."""
    if not (path.is_file() and zipfile.is_zipfile(path)):
        return False
    with zipfile.ZipFile(path) as archive:
        return "header.npy" in archive.namelist()


def read_fields(path: Path) -> dict[str, Any]:
    """The fields of a saved model, by name."""
    try:
        with path.open("rb") as stream, np.lib.npyio.NpzFile(stream, allow_pickle=False) as arrays:
            # Nothing is compressed, so a small file cannot expand into a large one.
            if any(x.compress_type != zipfile.ZIP_STORED for x in arrays.zip.infolist()):  # type: ignore[union-attr]
                raise ValueError
            header = json.loads(arrays["header"].tobytes())
            if header["kind"] == _KIND and header["format"] <= FORMAT_VERSION:
                indexes = [rebuilt(parts, arrays) for parts in header["indexes"]]
                return {name: _value(x, arrays, indexes) for name, x in header["fields"].items()}
    except (ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise ValueError(f"{path} is damaged, or is not a saved model.") from None
    raise ValueError(f"{path} has format {header['format']}, which needs a newer jaxfactor.")
