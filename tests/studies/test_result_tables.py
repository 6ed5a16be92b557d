import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxfactor as jf
from jaxfactor.tuning.objectives import TunedBacktest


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


def test_tuned_results_show_the_start_and_the_optimum():
    search = jf.tune(lambda values: jnp.square(values["gamma"] - 3) + 1, {"gamma": 10.0})
    np.testing.assert_allclose(search.to_frame().loc["gamma"], [10, 3], atol=1e-3)
    assert search.summary().startswith("CONVERGED")

    table = pd.DataFrame({"tuning": [0.1, 0.4], "test": [0.2, 0.375]}, ["start", "tuned"])
    result = TunedBacktest(search.parameters, table, 52, search)
    pd.testing.assert_frame_equal(result.to_frame(), table)
    assert all(part in result.summary() for part in ("gamma", "starts at 52", "0.375"))
