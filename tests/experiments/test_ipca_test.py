from functools import partial

import numpy as np
import pytest

import jaxfactor as jf
from bench import coverage
from tests.data import close, labelled
from tests.support.instrumented import TRAITS, X, long_table
from tests.support.steps import steps_of


@pytest.mark.slow
def test_the_tests_find_an_alpha_and_the_characteristics_that_matter():
    returns = labelled(X)
    result = jf.ipca_test(returns, long_table(returns, TRAITS), 2, replications=99, lag=0)
    assert list(result.p_value.index) == ["alpha", *"abcd"]
    assert (result.p_value[["alpha", "a", "b"]] == 0.01).all()
    alpha = jf.ipca(X, TRAITS, 2, alpha=True).characteristic_alpha
    rows = np.sum(jf.ipca(X, TRAITS, 2).characteristic_weights ** 2, axis=1)
    close(result.statistic, [alpha @ alpha, *rows], 1e-7)
    assert "alpha" in result.summary()
    with pytest.raises(ValueError, match="takes alpha, 0, 1, 2, 3"):
        jf.ipca_test(X, TRAITS, 2, of="size")


@pytest.mark.slow
def test_draws_and_hypotheses_add_few_steps_on_an_accelerator(x64):
    with jf.execution("accelerator", memory=2**34):
        one, many = (
            steps_of(lambda x, n=n, of=of: jf.ipca_test(x, TRAITS, 2, 0, n, of=of), X)
            for n, of in ((1, [0]), (50, [0, 1, 2, 3]))
        )
    assert (many <= 3 * one).all()


@pytest.mark.slow
@pytest.mark.parametrize("of", ["alpha", 4])
def test_true_nulls_have_uniform_p_values(of):
    p_values = jf.monte_carlo(partial(coverage.ipca_p_value, of, 19), 0, 300)
    assert abs(p_values.mean() - 0.525) < 3 / (12 * 300) ** 0.5
