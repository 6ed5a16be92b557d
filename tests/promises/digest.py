"""A small sample of every array in a result, as JSON, and the comparison of two such samples."""

import dataclasses
import json
import re
from collections.abc import Mapping
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
_SAMPLE_SIZE = 5
_ROUND_OFF = 1e-13


def each_recorded(part, is_slow=lambda name: False, where=lambda record: True):
    """Run a test on each entry of each release's JSON file of this part."""
    cases = [
        pytest.param(
            release,
            name,
            record,
            id=f"{release.name}-{name}",
            marks=[pytest.mark.slow] if is_slow(name) else [],
        )
        for release in RELEASES
        if (release / f"{part}.json").exists()
        for name, record in json.loads((release / f"{part}.json").read_text()).items()
        if where(record)
    ]
    cases.sort(key=lambda case: case.values[1])  # One worker then compiles a call for all releases.
    assert cases, f"No release has recorded its {part}."
    return pytest.mark.parametrize(("release", "name", "record"), cases)


def field_names(value):
    if dataclasses.is_dataclass(value):
        return [field.name for field in dataclasses.fields(value)]
    return list(getattr(value, "_fields", ()))


def _spread(values):
    count = min(len(values), _SAMPLE_SIZE)
    return np.asarray(values, object)[np.linspace(0, len(values) - 1, count).astype(int)].tolist()


def _container(value):
    kinds = {"frame": pd.DataFrame, "series": pd.Series, "jax": jax.Array}
    return next((name for name, kind in kinds.items() if isinstance(value, kind)), "host")


def _sample(value):
    array = np.asarray(value)
    entry = {"in": _container(value), "shape": list(array.shape)}
    if labels := getattr(value, "axes", None):
        entry["labels"] = [[str(axis[0]), str(axis[-1])] for axis in labels if len(axis)]
    flat = array.ravel()
    if array.dtype.kind not in "biuf":
        return entry | {"text": list(map(str, _spread(flat)))}
    finite = np.isfinite(flat)
    numbers = np.where(finite, flat, 0).astype(float)
    if flat.size > _SAMPLE_SIZE:
        entry["missing"] = int(np.sum(~finite))
        # Every element counts in the last number, each with another weight.
        numbers = [*_spread(numbers), numbers @ np.cos(np.arange(flat.size)) / flat.size**0.5]
    else:
        numbers = flat
    return entry | {"numbers": [float(f"{number:.13g}") for number in numbers]}


def _has_named_columns(value):
    """Columns that are not assets or factors are sampled one by one, so that more may be added."""
    return isinstance(value, pd.DataFrame) and not all(
        re.fullmatch(r"[AFM]\d+", str(label)) for label in value.columns
    )


def digest(value, path=""):
    """A sample of each array in a result, by its path."""
    if names := field_names(value):
        parts = {name: getattr(value, name) for name in names}
    elif isinstance(value, Mapping) or _has_named_columns(value):
        parts = dict(value.items())
    else:
        return {} if value is None else {path: _sample(value)}
    return {
        place: entry
        for name, part in parts.items()
        for place, entry in digest(part, f"{path}/{name}").items()
    }


def assert_keeps(value, record, tol):
    """All that was recorded is in the value, to a share of each sample's largest number."""
    assert record
    found = digest(value)
    for path, entry in record.items():
        assert path in found, f"{path} is gone"
        same = found[path] | {"numbers": None} == entry | {"numbers": None}
        assert same, f"{path} was {entry}, and is {found[path]}"
        if "numbers" in entry:
            numbers = np.array(entry["numbers"])
            scale = np.max(np.abs(numbers), initial=0, where=np.isfinite(numbers))
            np.testing.assert_allclose(
                found[path]["numbers"], numbers, 0, tol * scale + _ROUND_OFF, err_msg=path
            )
