"""A release's checkpoints resume to its answer, from the replications that they hold."""

import json
import shutil

import jax
import numpy as np
import pytest

from tests.promises.calls import FLOAT64, LOOSE
from tests.promises.digest import assert_keeps, digest, each_recorded
from tests.promises.stored import CHECKPOINTS

every = each_recorded("checkpoints", is_slow=lambda name: name == "large_n" or "models" in name)


@pytest.fixture
def copy(release, name, tmp_path):
    source = release / "checkpoints" / name
    return (shutil.copytree if source.is_dir() else shutil.copy)(source, tmp_path / name)


@every
def test_resuming_gives_the_answer_of_a_fresh_run(release, name, record, copy):
    run, tol = CHECKPOINTS[name], LOOSE if name == "large_n" else FLOAT64
    resumed = run(checkpoint=copy)
    assert_keeps(resumed, record, tol)
    assert_keeps(run(), {path: digest(resumed)[path] for path in record}, tol)
    assert_keeps(run(checkpoint=copy), record, tol)  # From the file as it is now.


def mark(file):
    """Add 1 to the first output: in its running sum's origin, or in a row. Gives the header."""
    with np.load(file) as archive:
        arrays = dict(archive)
    header = json.loads(arrays["header"].item())
    arrays["tally_0"][0 if header["settings"]["reduce"] else header["done"] - 2] += 1
    np.savez(file, **arrays)
    return header


@every
def test_what_is_stored_is_not_run_again(release, name, record, copy):
    (file,) = copy.glob("*.npz") if copy.is_dir() else [copy]
    header, run = mark(file), CHECKPOINTS[name]
    done, total = header["done"], header["settings"]["replications"]
    assert done == (total // 2 if name.startswith("half") else total)
    marked, fresh = run(checkpoint=copy), run()
    if copy.is_dir():
        column = {"split_half": "least_r2", "large_n": "intercept"}[name]
        np.testing.assert_allclose(marked[column] - fresh[column], 1, LOOSE)
        return
    change = jax.tree.leaves(marked)[0] - jax.tree.leaves(fresh)[0]
    if header["settings"]["reduce"]:  # Only the stored replications move with the origin.
        np.testing.assert_allclose(change, done / total, FLOAT64)
    else:
        by_row = change.reshape(total, -1).mean(axis=1)
        np.testing.assert_allclose(by_row, np.arange(total) == done - 2, atol=FLOAT64)
