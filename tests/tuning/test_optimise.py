import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest

import jaxfactor as jf
from jaxfactor.tuning.objectives import TunedBacktest
from tests.data import close


def test_tuned_results_show_the_start_and_the_optimum():
    search = jf.tune(lambda values: jnp.square(values["gamma"] - 3) + 1, {"gamma": 10.0})
    np.testing.assert_allclose(search.to_frame().loc["gamma"], [10, 3], atol=1e-3)
    assert search.summary().startswith("CONVERGED")

    table = pd.DataFrame({"tuning": [0.1, 0.4], "test": [0.2, 0.375]}, ["start", "tuned"])
    result = TunedBacktest(search.parameters, table, 52, search)
    pd.testing.assert_frame_equal(result.to_frame(), table)
    assert all(part in result.summary() for part in ("gamma", "starts at 52", "0.375"))


def test_bounds_hold_and_the_best_start_wins():
    def objective(own):
        return (own["gamma"] + 5) ** 2 + jnp.sum((own["x"] ** 2 - 1) ** 2) + 0.3 * own["x"][0]

    starts = [{"gamma": 2.0, "x": np.array([sign, 2.0])} for sign in (1.0, -1.0, 0.9, 1.1)]
    result = jf.tune(objective, starts[0], starts=starts[1:], bounds={"x": (-3, 3)})
    close([result.parameters["gamma"], *np.abs(result.parameters["x"])], [-1, 1.0356, 1], 1e-3)
    assert result.start_values.argmin() == 1
    assert result.history["parameters"]["gamma"].min() >= -1
    assert (result.status.name, len(result.history["value"])) == ("CONVERGED", result.steps + 1)
    with pytest.raises(ValueError, match="gamma starts at -2"):
        jf.tune(objective, starts[0] | {"gamma": -2.0})


def test_early_stopping_and_a_step_that_is_not_finite():
    descent = {"optimizer": optax.sgd(0.125)}
    early = jf.tune(lambda x: -x, 0.0, validation=lambda x: (x - 1) ** 2, patience=3, **descent)
    assert (early.parameters, early.status.name, early.steps) == (1, "EARLY", 11)
    with pytest.warns(jf.FactorWarning, match="not finite after step 8"):
        broken = jf.tune(lambda x: jnp.where(x > 1, jnp.nan, -x), 0.0, **descent)
    assert (broken.parameters, broken.status.name) == (1, "NOT_FINITE")
