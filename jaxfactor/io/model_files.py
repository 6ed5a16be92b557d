"""A fitted model as the files that `jaxfactor fit` writes."""

import io
from typing import Any

import pandas as pd

import jaxfactor
from jaxfactor.api.model import FactorModel
from jaxfactor.io.write import Content
from jaxfactor.kernels.model.axes import field_axes
from jaxfactor.wrappers.saving.models import write_model

FORMAT_VERSION = 1

TABLES = (
    "factors",
    "loadings",
    "factor_weights",
    "factor_covariance",
    "filled",
    "loadings_se",
    "loadings_t",
    "factors_t",
)
_VECTORS = {"assets": "N", "periods": "T"}
_HEADINGS = {"T": "date", "N": "asset", "K": "factor"}
WHOLE = "model.npz"
FILE_NAMES = (WHOLE, *(f"{name}.csv" for name in (*TABLES, *_VECTORS)), "summary.txt", "model.json")


def model_files(model: FactorModel, settings: dict[str, Any]) -> dict[str, Content | None]:
    """The content of each file of a labelled model, or None where it has no such result."""
    axes = field_axes(FactorModel)
    fields = {name: value for name, value in vars(model).items() if value is not None}
    files: dict[str, Content | None] = dict.fromkeys(FILE_NAMES)
    for name, dimensions in axes.items():
        if dimensions and name in TABLES and name in fields:
            files[f"{name}.csv"] = fields[name].rename_axis(_HEADINGS[dimensions[0]])
    for table, axis in _VECTORS.items():
        columns = {name: value for name, value in fields.items() if axes[name] == (axis,)}
        files[f"{table}.csv"] = pd.DataFrame(columns).rename_axis(_HEADINGS[axis])
    write_model(model, stream := io.BytesIO())
    files[WHOLE] = stream.getvalue()
    files["summary.txt"] = model.summary() + "\n"
    files["model.json"] = {
        "format": FORMAT_VERSION,
        "jaxfactor": jaxfactor.__version__,
        "method": model.method,
        "k": len(model.factor_mean),
        "status": model.status.name,
        "converged": model.converged,
        "iterations": model.iterations,
        "safeguarded": model.safeguarded,
        "log_likelihood": model.log_likelihood,
        "factor_mean": {str(name): mean for name, mean in model.factor_mean.items()},
        "settings": settings,
        "whole": WHOLE,
    }
    return files
