import numpy as np
import pytest

import jaxfactor as jf
from tests.data import central_difference, close, real
from tests.support.misspecified import FACTORS, RETURNS, distance


@pytest.mark.slow
def test_the_published_distances():
    returns, factors = real("pricing/returns.csv"), real("pricing/factors.csv")
    found = [jf.hj_distance(returns, factors.iloc[:, :k]).squared_distance for k in (3, 6)]
    np.testing.assert_allclose(found, [0.2488529, 0.1619658], atol=1e-7)


def test_the_distance_and_its_error_against_numerical_influences():
    result, ones = jf.hj_distance(RETURNS, FACTORS, lags=0), np.ones(120)
    close(result.squared_distance, distance(RETURNS, FACTORS)[0])
    close(result.errors, distance(RETURNS, FACTORS)[1])
    effects = [
        central_difference(lambda w: distance(RETURNS, FACTORS, w)[0], ones, unit)
        for unit in np.eye(120)
    ]
    # The two differ in their divisors, T and T - 1.
    close(result.squared_distance_se, np.linalg.norm(effects), 2 / 120)


def test_what_has_no_distance_says_why():
    with pytest.raises(ValueError, match="mix of the others"):
        jf.hj_distance(np.hstack([RETURNS[:, 1:], RETURNS[:, 1:2]]), FACTORS)
    with pytest.warns(jf.FactorWarning, match="more complete periods than assets"):
        assert np.isnan(jf.hj_distance(RETURNS[:20], FACTORS[:20]).squared_distance)
    with pytest.raises(ValueError, match="more factors than assets"):
        jf.hj_distance(RETURNS[:, :2], FACTORS)


def test_a_true_model_of_no_return_has_no_distance_though_grs_rejects_it():
    rng = np.random.default_rng(0)
    growth = rng.normal(size=(2000, 1))
    returns = (growth + 0.5) * np.linspace(0.5, 2, 6) + rng.normal(size=(2000, 6))
    assert jf.grs_test(returns, growth).p_value < 1e-6
    assert abs(jf.hj_distance(returns, growth).squared_distance_adjusted) < 0.005
