"""However an estimator is wrapped, it is evaluated on the tables that it would use bare."""

from functools import partial

import jax
import numpy as np
import pytest

import jaxfactor as jf
from tests.data import close, labelled
from tests.support.instrumented import TRAITS, X, long_table

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")]
WINDOW = len(X) - 8
# These are constant within each window but the last few, so many lags would match one period.
SELDOM = np.where(np.arange(len(X))[:, None, None] < len(X) - 4, TRAITS[0], TRAITS[1])


@pytest.mark.parametrize(("traits", "lag"), [(TRAITS, 0), (TRAITS, 2), (SELDOM, 0), (SELDOM, 2)])
def test_a_wrapped_ipca_keeps_its_timing(traits, lag):
    def wrapped(past, z):
        return jf.ipca(past, z, 1, lag=lag)

    ours = {"k": 1, "lag": lag, "by_period": {"characteristics": traits}}
    expected = jf.backtest(jf.ipca, X, WINDOW, **ours).predictions
    close(jf.backtest(wrapped, X, WINDOW, by_period={"z": traits}).predictions, expected, 1e-6)


def test_a_wrapped_ipca_is_cross_validated():
    dated = {"characteristics": TRAITS}
    wrapped = jax.jit(lambda past, characteristics: jf.ipca(past, characteristics, 1))
    expected = jf.cross_validate(jf.ipca, X, 2, k=1, by_period=dated).sharpe
    close(jf.cross_validate(wrapped, X, 2, by_period=dated).sharpe, expected, 1e-6)


def test_characteristics_that_the_wrapper_changes_serve_only_with_a_lag():
    def squashed(past, characteristics, lag):
        return jf.ipca(past, np.tanh(characteristics), 1, lag=lag)

    run = {"returns": X, "window": WINDOW, "by_period": {"characteristics": TRAITS}}
    with pytest.raises(ValueError, match="Transform the whole table first"):
        jf.backtest(squashed, lag=0, **run)
    found = jf.backtest(squashed, lag=1, **run).returns
    run["by_period"] = {"characteristics": np.tanh(TRAITS)}
    close(found, jf.backtest(jf.ipca, k=1, lag=1, **run).returns, 1e-6)


def test_a_long_table_goes_to_a_partial_but_to_no_other_wrapper():
    returns = labelled(X)
    dated = {"characteristics": long_table(returns, TRAITS)}
    run = partial(jf.backtest, returns=returns, window=WINDOW, by_period=dated)
    close(run(partial(jf.ipca, k=1)).returns, run(jf.ipca, k=1).returns)
    with pytest.raises(TypeError, match="or a partial of one"):
        run(lambda past, characteristics: jf.ipca(past, characteristics, 1))


@pytest.mark.parametrize("wrap", [jax.jit, lambda f: f], ids=["jit", "plain"])
def test_a_wrapper_that_cuts_its_own_rows_never_looks_ahead(wrap):
    def lagged(past, characteristics):
        return jf.ipca(past[1:], characteristics[:-1], 1)

    run = partial(jf.backtest, returns=X, window=WINDOW, by_period={"characteristics": TRAITS})
    close(run(wrap(lagged)).predictions, run(jf.ipca, k=1, lag=1).predictions, 1e-6)
    with pytest.raises(ValueError, match="Transform the whole table first"):
        run(wrap(lambda past, characteristics: lagged(past, characteristics**3)))


def test_observed_factors_that_a_wrapper_mixes_are_mixed_later_too():
    table = np.random.default_rng(0).normal(0.3, 1, (len(X), 3))
    table[::2, 1] = np.nan  # No fit uses this column.

    def mixed(factors):
        return factors[:, [2, 0]] * [-1, 3]

    def wrapped(past, factors, change=mixed):
        return jf.time_series_model(past, change(factors))

    for run, size in ((jf.backtest, WINDOW), (jf.cross_validate, 2)):
        expected = run(jf.time_series_model, X, size, by_period={"factors": mixed(table)}).sharpe
        close(run(wrapped, X, size, by_period={"factors": table}).sharpe, expected)
    with pytest.raises(ValueError, match="Transform the whole table first"):
        jf.backtest(wrapped, X, WINDOW, by_period={"factors": mixed(table)}, change=np.tanh)
