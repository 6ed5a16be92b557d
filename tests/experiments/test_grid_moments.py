import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfactor as jf
from tests.data import close

GRID = {"cut": [0.6, 0, 0.3], "size": [3, 2]}


def sometimes(key, cut, size):
    draws = jax.random.uniform(key, (size,))
    status = jnp.int32(jf.Status.HEYWOOD) * (draws[0] < cut).astype("int32")
    return {"pair": draws[-2:], "converged": draws[0] >= cut, "status": status}


def test_each_point_has_its_own_failures_and_its_own_row(tmp_path):
    with pytest.warns(jf.FactorWarning, match="in the result"):
        rows = jf.monte_carlo(sometimes, 0, 40, grid=GRID)
    failed = np.sum(~rows["converged"], axis=0)
    message = (
        f"{failed.sum()} of 240 replications failed.* {failed[0, 0]} at cut=0.6, size=3;"
        f".*HEYWOOD in {failed.sum()} of 240"
    )
    for _ in range(2):  # The second run only reads the file.
        with pytest.warns(jf.FactorWarning, match=message):
            moments = jf.monte_carlo(
                sometimes, 0, 40, grid=GRID, reduce="mean", checkpoint=tmp_path / "run.npz"
            )
        np.testing.assert_array_equal(moments.failed, failed, strict=True)
    table = moments.to_frame()
    assert table.index.names == ["cut", "size"]
    assert list(table.index) == [(cut, size) for cut in GRID["cut"] for size in GRID["size"]]
    for row, (i, j) in zip(table.index, np.ndindex(3, 2), strict=True):
        kept = rows["pair"][rows["converged"][:, i, j], i, j, 1]
        close(table["mean"]["pair[1]"][row], kept.mean())
        close(table["se"]["pair[1]"][row], kept.std(ddof=1) / np.sqrt(len(kept)))
        assert table["count"]["pair[1]"][row] == len(kept)
    assert f"Failed replications: {failed.sum()}" in moments.summary()


def test_one_bare_number_has_plain_columns_and_copies_keep_their_labels():
    def experiment(key, cap):
        return jnp.clip(jax.random.uniform(key), max=cap)

    moments = jf.monte_carlo(experiment, 0, 20, grid={"cap": [None, 0.5]}, reduce="mean")
    table = moments.to_frame()
    assert isinstance(moments, jf.Moments)
    assert (list(table), list(table.index)) == (["mean", "std", "se", "count"], ["None", 0.5])
    assert table["mean"].tolist() == moments.mean.tolist()
    copies = pickle.loads(pickle.dumps(moments)), jax.tree.map(np.copy, moments), moments._replace()
    assert all(copy.to_frame().equals(table) for copy in copies)
