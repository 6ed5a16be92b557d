"""Opening a saved model, or the folder that `jaxfactor fit` wrote."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxfactor.api.model import FactorModel
from jaxfactor.io.model_files import FORMAT_VERSION, TABLES, WHOLE
from jaxfactor.io.write import unquoted
from jaxfactor.kernels.model.status import Status
from jaxfactor.tables.messages import warn
from jaxfactor.wrappers.saving.models import read_fields


def _table(path: Path) -> pd.DataFrame:
    cells = pd.read_csv(path, header=None, dtype=str, keep_default_na=False).to_numpy()
    index: Any = pd.Index(list(map(unquoted, cells[1:, 0])))
    if cells[0, 0] == "date" and all(map(str.isdecimal, index)):
        index = index.astype(int)
    elif cells[0, 0] == "date" and index.str.match(r"\d{4}-\d\d-\d\d").all():
        index = pd.to_datetime(index, format="ISO8601").rename("date")
    columns = {}
    for name, column in zip(cells[0, 1:], cells[1:, 1:].T, strict=True):
        is_flag = set(column) <= {"True", "False"}
        numbers = (
            column == "True" if is_flag else np.where(column == "", "nan", column).astype(float)
        )
        columns[unquoted(name)] = (
            numbers.astype(np.int32) if all(map(str.isdecimal, column)) else numbers
        )
    return pd.DataFrame(columns, index)


def _from_tables(folder: Path, record: dict[str, Any]) -> dict[str, Any]:
    """The first release wrote only tables."""
    files = {name: folder / f"{name}.csv" for name in TABLES}
    fields: dict[str, Any] = {name: _table(file) for name, file in files.items() if file.exists()}
    for name in ("assets", "periods"):
        fields |= {
            str(key): column.rename(None) for key, column in _table(folder / f"{name}.csv").items()
        }
    fields |= {
        name: record[name] for name in ("method", "converged", "iterations", "log_likelihood")
    }
    fields["safeguarded"] = record.get("safeguarded")
    fields["factor_mean"] = pd.Series(record["factor_mean"], dtype=float)
    if record["method"] == "cross_section":
        warn(
            f"{folder} holds only the latest exposures. If they changed over the sample, fit the "
            "model again before you use fitted, residuals or return_attribution."
        )
    return fields | {"status": Status[record["status"]]}


def _from_folder(folder: Path) -> FactorModel:
    if not (folder / "model.json").exists():
        raise ValueError(f"{folder} has no model.json, so it is not the output of jaxfactor fit.")
    try:
        record = json.loads((folder / "model.json").read_bytes())
        if record["format"] <= FORMAT_VERSION:
            is_whole = record.get("whole") == WHOLE and (folder / WHOLE).exists()
            return FactorModel(
                **read_fields(folder / WHOLE) if is_whole else _from_tables(folder, record)
            )
    except (ValueError, LookupError, TypeError) as error:
        raise ValueError(f"The model in {folder} is damaged or incomplete ({error}).") from None
    raise ValueError(f"{folder} has format {record['format']}, which needs a newer jaxfactor.")


def load(path: str | os.PathLike[str]) -> FactorModel:
    """Open a model that `model.save` wrote, or the folder of `jaxfactor fit --out`.

    Args:
        path: The file or the folder, from this release or an earlier one.

    Returns:
        The model, with its labels, and with fields of the kind that were saved.

    Raises:
        ValueError: If it is damaged, or from a later release.

    Example:
        >>> import jaxfactor as jf, numpy as np, tempfile
        >>> model = jf.pca(np.random.default_rng(0).normal(size=(40, 5)), 2)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     model.save(f"{folder}/model.npz")
        ...     jf.load(f"{folder}/model.npz").loadings.shape
        (5, 2)
    """
    place = Path(path).expanduser()
    place = place.parent if place.name == "model.json" else place
    return _from_folder(place) if place.is_dir() else FactorModel(**read_fields(place))
