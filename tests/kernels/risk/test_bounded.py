import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import jaxfactor as jf
from jaxfactor.kernels.risk.bounded import Problem, find_face
from tests.data import close, simulated
from tests.support.portfolios import RETURNS


def by_scipy(loss, lower, upper, size):
    invested = {"type": "eq", "fun": lambda w: w.sum() - 1}
    options = {"ftol": 1e-15, "maxiter": 1000}
    start, bounds = np.full(size, 1 / size), [(lower, upper)] * size
    return minimize(loss, start, bounds=bounds, constraints=invested, options=options).x


@given(
    seed=st.integers(0, 999),
    bounds=st.sampled_from([(0, None), (0, 0.1), (-0.02, 0.08), (None, 0.07)]),
)
def test_bounded_weights_match_scipy(seed, bounds):
    x = simulated(60, 16, seed=seed, noise=0.5) + 0.3
    model = jf.pca(x, 2)
    dense, means = jf.covariance(model).dense(), x.mean(axis=0)
    close(
        jf.minimum_variance_weights(model, *bounds),
        by_scipy(lambda w: w @ dense @ w, *bounds, 16),
        1e-4,
    )
    expected = by_scipy(lambda w: -(w @ means) / np.sqrt(w @ dense @ w), *bounds, 16)
    close(jf.tangency_weights(model, None, *bounds), expected, 1e-4)


def test_bounds_by_label_loose_bounds_and_impossible_ones():
    model = jf.pca(RETURNS, 2)
    weights = jf.minimum_variance_weights(model, {"A3": 0.5}, pd.Series({"A1": -0.2}))
    close(weights[["A3", "A1"]], [0.5, -0.2])
    close(jf.minimum_variance_weights(model, -np.inf, 9), jf.minimum_variance_weights(model))
    close(jf.minimum_variance_weights(model, 0, 1 / 16), np.full(16, 1 / 16))
    with pytest.raises(ValueError, match=r"between 0 and 0\.8, not to one"):
        jf.minimum_variance_weights(model, 0, 0.05)
    with pytest.raises(ValueError, match="lower is above upper for A3"):
        jf.minimum_variance_weights(model, {"A3": 0.5}, 0.4)
    with pytest.raises(ValueError, match="none within the bounds is positive"):
        jf.tangency_weights(model, -np.ones(16), lower=0)


@pytest.mark.usefixtures("x64")
def test_the_search_ends_at_the_edge_of_a_region_of_no_trade():
    def problem_and_start(rng):
        held, loadings = rng.dirichlet(np.ones(4)), rng.normal(0, 0.3, (6, 4))
        residual, limits = rng.uniform(0.01, 0.03, 4), np.eye(7)[0]
        design, bounds = np.vstack([np.ones(4), loadings]), (np.zeros(4), np.full(4, np.inf))
        problem = Problem(design, limits, limits, 1 - limits, residual, *bounds, held, np.ones(4))
        prices = -loadings @ held + rng.normal(0, 1e-10, 6)
        edge = 1 - np.max(prices @ loadings - residual * held)
        return problem, np.append(edge, prices)

    rng = np.random.default_rng(0)
    cases = jax.tree.map(lambda *x: np.stack(x), *(problem_and_start(rng) for _ in range(1000)))
    search = jax.jit(jax.vmap(lambda problem, start: find_face(problem, np.zeros(4), start)[2]))
    assert search(*cases).all()
