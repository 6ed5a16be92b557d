"""A release's pickled results open whole, and work. Their types keep their fields and methods."""

import dataclasses
import pickle
import zipfile

import jax
import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from tests.promises import interface
from tests.promises.calls import FLOAT64, LOOSE
from tests.promises.digest import RELEASES, assert_keeps, digest, each_recorded, field_names
from tests.promises.stored import use

RECORDED_DIGITS = 1e-12


def dataclass_fields(result):
    return dataclasses.fields(result) if dataclasses.is_dataclass(result) else ()


def load(release, name):
    with zipfile.ZipFile(release / "pickles.zip") as archive:
        content = archive.read(name)
    if b"pandas" in content and int(pd.__version__.partition(".")[0]) < 3:
        pytest.skip("pandas 3 pickled these tables, and no earlier pandas can open them")
    return pickle.loads(content)


@each_recorded("pickles")
def test_every_field_comes_back(release, name, record):
    # JAX narrows the float64 arrays that it unpickles, unless 64 bits are on.
    with jax.enable_x64(name.startswith("simulate")):
        result = load(release, name)
        copies = result, pickle.loads(pickle.dumps(result)), jax.tree.map(lambda x: x, result)
    # A pytree has no leaves for the fields that only pandas and NumPy results hold.
    on_host = [f"/{x.name}" for x in dataclass_fields(result) if x.metadata.get("host")]
    leaves = {path: entry for path, entry in record["values"].items() if path not in on_host}
    assert type(result).__name__ == record["type"]
    assert isinstance(result, getattr(jf, record["type"], object))
    assert isinstance(result, getattr(jf.simulate, record["type"], object))
    assert set(record["fields"]) <= set(field_names(result))
    if isinstance(result, tuple):  # Programs unpack these.
        assert field_names(result) == record["fields"]
    assert record["type"] in repr(result)
    for copy, values in zip(copies, (record["values"], record["values"], leaves), strict=True):
        assert type(copy) is type(result)
        assert_keeps(copy, values, RECORDED_DIGITS)


@each_recorded("pickles")
def test_methods_keep_their_parameters(release, name, record):
    found = interface.members(load(release, name))
    assert set(record["members"]) <= set(found)
    for member, parameters in record["members"].items():
        assert (found[member] is None) == (parameters is None), member
        interface.assert_takes(found[member] or [], parameters or [])


def in_recorded_order(loadings, record):
    """Two rotated factors of the same length have no order but that of round-off."""
    values = np.asarray(loadings)
    lengths = np.nansum(values**2, axis=0)
    if values.shape[1:] != (2,) or np.ptp(lengths) > 100 * np.finfo(values.dtype).eps * lengths[0]:
        return loadings
    swapped = (
        loadings[:, ::-1]
        if not isinstance(loadings, pd.DataFrame)
        else loadings.iloc[:, ::-1].set_axis(loadings.columns, axis=1)
    )
    path, entry = next(iter(record.items()))
    return min(
        (loadings, swapped), key=lambda x: abs(digest(x)[path]["numbers"][0] - entry["numbers"][0])
    )


SLOW = ("mlfa balanced", "time_series_model", "cross_section_model", "pca ", "monte_carlo models")


@each_recorded("pickles", is_slow=lambda name: name.startswith(SLOW), where=lambda x: x["uses"])
def test_methods_give_what_they_gave(release, name, record):
    result = load(release, name)
    is_float32 = name.endswith(("jax", "jit"))
    for member, expected in record["uses"].items():
        found = use(result, member)
        found = in_recorded_order(found, expected) if member == "varimax" else found
        assert_keeps(found, expected, LOOSE if is_float32 else FLOAT64)


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_public_functions(release):
    with zipfile.ZipFile(release / "pickles.zip") as archive:
        names = [name for name in archive.namelist() if name.endswith(" function")]
    assert {"hfa function", "backtest function", "monte_carlo function"} <= set(names)
    for name in names:
        assert load(release, name) is getattr(jf, name.split()[0])
