import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfactor as jf
from tests.data import labelled, simulated

X = simulated(gaps=True)


def test_each_kind_of_input_gives_its_own_kind_of_output():
    frame, array, device = (jf.apc(x, 2) for x in (labelled(X), X, jnp.asarray(X)))
    assert frame.factors.index.equals(labelled(X).index)
    assert list(frame.loadings.columns) == ["F1", "F2"]
    assert (type(array.factors), array.factors.dtype) == (np.ndarray, np.float64)
    assert (isinstance(device.factors, jax.Array), device.factors.dtype) == (True, np.float32)
    np.testing.assert_array_equal(frame.factors, array.factors)
    assert not jax.config.jax_enable_x64


def test_narrowing_under_a_transformation_is_warned_of():
    with pytest.warns(jf.FactorWarning, match="narrowed to float32"):
        jax.eval_shape(lambda gamma: jf.rp_pca(X, 2, gamma=gamma).factors, 10.0)


def with_cell(value):
    frame = labelled(X).astype(object if isinstance(value, str) else float)
    frame.iloc[2, 5] = value
    return frame


@pytest.mark.parametrize(
    ("returns", "k", "options", "message"),
    [
        (with_cell(np.inf), 2, {}, "infinite value at row 2000-03-31, column A5"),
        (with_cell("halt"), 2, {}, "'halt'.*row 2000-03-31, column A5"),
        (labelled(X).rename(columns={"A1": "A0"}), 2, {}, "duplicate labels.*assets: A0"),
        (labelled(X).iloc[[0, 1, 2, 3, 3]], 2, {}, "duplicate labels.*periods: 2000-04-30"),
        (X, 29, {}, "k must be at most 28"),
        (X[:, :1], 1, {}, "Even one factor needs 3 periods and 2 assets"),
        (X, -1, {}, "k must be at least 0"),
        (X, 2.5, {}, "whole number"),
        (X, 2, {"gamma": -2}, "gamma must be"),
        (X, 2, {"gama": 2}, "unexpected keyword"),
        (X[0], 2, {}, "must have shape"),
        ("returns.csv", 2, {}, "read_panel"),
    ],
)
def test_bad_input_is_named(returns, k, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jf.rp_pca(returns, k, **options)


def test_help_shows_the_real_signature():
    assert list(inspect.signature(jf.rp_pca).parameters)[:3] == ["returns", "k", "gamma"]
    assert "Lettau and Pelger" in jf.rp_pca.__doc__


@pytest.mark.filterwarnings("ignore:the matrix subclass")
def test_a_numpy_matrix_is_an_array():
    x = simulated(30, 12)
    np.testing.assert_array_equal(jf.apc(np.matrix(x), 1).alpha, jf.apc(x, 1).alpha)
