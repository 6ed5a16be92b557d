import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfactor as jf
from tests.data import close


def test_moments_are_accurate_far_from_zero_and_leave_failures_out():
    def sometimes(key):
        x = 1e9 + jax.random.normal(key, (2,))
        return {"fit": {"x": x, "converged": x[0] > 1e9 - 1}, "log": jnp.log(x[1] - 1e9 + 1)}

    with pytest.warns(jf.FactorWarning, match="of 999 replications failed"):
        rows = jf.monte_carlo(sometimes, 0, 999)
    with pytest.warns(jf.FactorWarning, match="left out"):
        moments = jf.monte_carlo(sometimes, 0, 999, reduce="mean", chunk_size=40)
    good = rows["fit"]["converged"]
    kept = rows["fit"]["x"][good] - 1e9
    close(moments.std["fit"]["x"], kept.std(axis=0, ddof=1))
    close(moments.se["fit"]["x"], kept.std(axis=0, ddof=1) / np.sqrt(good.sum()))
    close(moments.mean["log"], np.nanmean(rows["log"]))
    close(moments.mean["fit"]["converged"], good.mean())
    assert moments.failed == np.sum(~good | np.isnan(rows["log"]))


def test_moments_have_a_row_for_each_number():
    def experiment(key):
        return {"level": jax.random.uniform(key), "pair": jax.random.uniform(key, (2,)) + 5}

    draws = jf.monte_carlo(experiment, 0, 20)
    moments = jf.monte_carlo(experiment, 0, 20, reduce="mean")
    table, flat = moments.to_frame(), np.column_stack([draws["level"], draws["pair"]])
    assert list(table.index) == ["level", "pair[0]", "pair[1]"]
    np.testing.assert_allclose(table["mean"], flat.mean(axis=0))
    np.testing.assert_allclose(table["se"], flat.std(axis=0, ddof=1) / np.sqrt(20))
    assert list(table["count"]) == [20] * 3
    assert "Failed replications: 0" in moments.summary()
    assert "pair[1]" in moments.summary()
