from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from jaxfactor.experiments.grid import as_grid


@pytest.mark.parametrize(
    ("given", "values", "is_of_floats"),
    [
        (range(1, 3), [1, 2], False),
        (np.arange(1, 3), [1, 2], False),
        (np.array([0.5, 1]), [0.5, 1.0], True),
        (pd.Series([0.5, 1], ["a", "b"]), [0.5, 1.0], True),
        (np.array(["a", "b"]), ["a", "b"], False),
        ((0, 0.5, 1), [0, 0.5, 1], True),
        ([True, 0.5], [True, 0.5], False),
        ([None, 0.5, 1.0], [None, 0.5, 1.0], False),
        ({"low": 0.5, "high": 1.0}, [0.5, 1.0], True),
    ],
)
def test_values_reach_the_experiment_as_plain_python(given, values, is_of_floats):
    (axis,) = as_grid({"x": given}).axes
    assert [(x, type(x)) for x in axis.values] == [(x, type(x)) for x in values]
    assert axis.is_of_floats() == is_of_floats


def test_labels_are_distinct_and_hold_no_address():
    values = [jf.pca, partial(jf.rp_pca, gamma=10), lambda: 0, lambda: 1, object(), None, (1, 2)]
    labels = ["pca", "rp_pca(gamma=10)", "<lambda> 2", "<lambda> 3", "object", "None", "(1, 2)"]
    grid = as_grid({"x": values, "y": {"mine": jf.apc}, "z": jnp.array([0.5])})
    assert grid.labels() == {"x": labels, "y": ["mine"], "z": [0.5]}


@pytest.mark.parametrize(
    ("grid", "error", "message"),
    [
        ([("x", [1])], TypeError, "grid must be a dict"),
        ({0: [1]}, TypeError, "must name the experiment's parameters"),
        ({"x": [1], "y": []}, ValueError, r"grid\['y'\] is empty"),
        ({"x": 0.5}, TypeError, r"grid\['x'\] must be a list of values, such as \[0.5\]"),
        ({"x": np.array(2)}, TypeError, r"such as \[2\]"),
        ({"x": "normal"}, TypeError, r"such as \['normal'\]"),
        ({"x": {1, 2}}, TypeError, "no order"),
        ({"x": [1, 0.5, 1.0]}, ValueError, "has 1 more than once"),
        ({"y": [0.5, 1.0]}, TypeError, "unexpected keyword argument 'y'"),
    ],
)
def test_a_bad_grid_is_refused(grid, error, message):
    with pytest.raises(error, match=message):
        jf.monte_carlo(lambda key, x: jax.random.normal(key), 0, 2, grid=grid)


def test_a_grid_with_no_axes_is_no_grid():
    found = jf.monte_carlo(jax.random.normal, 0, 100, grid={})
    np.testing.assert_array_equal(found, jf.monte_carlo(jax.random.normal, 0, 100), strict=True)
