import jax
import numpy as np
import pytest
import scipy.linalg

import jaxfactor as jf
from tests.data import central_difference, close

limit = jf.studies.weak_factor_correlation


def simulated_correlation(gamma, variance, sharpe, correlation):
    rng, found, root = np.random.default_rng(0), [], np.linalg.cholesky(correlation)
    for _ in range(20):
        factor, loadings = variance**0.5 * (sharpe + rng.normal(size=650)), rng.choice([-1, 1], 370)
        x = np.outer(factor, loadings) + 2 * rng.normal(size=(650, 370)) @ root.T
        moments = x.T @ x / 650 + gamma * np.outer(x.mean(axis=0), x.mean(axis=0))
        weights = scipy.linalg.eigh(moments, subset_by_index=[369, 369])[1][:, 0]
        found.append(abs(np.corrcoef(factor, x @ weights)[0, 1]))
    return np.mean(found)


@pytest.mark.parametrize(
    ("gamma", "variance", "sharpe", "rho"),
    [(-1, 0.05, 0.3, 0), (10, 0.02, 0.6, 0), (5, 0.05, 0.6, 0.5), (50, 0.1, 0.3, 0.5)],
)
def test_the_theory_of_a_weak_factor_against_simulation(gamma, variance, sharpe, rho):
    correlation = scipy.linalg.toeplitz(rho ** np.arange(370))
    theory = limit(gamma, variance=variance, sharpe=sharpe, correlation=correlation)
    assert theory == pytest.approx(
        simulated_correlation(gamma, variance, sharpe, correlation), abs=0.02
    )


@pytest.mark.slow
def test_the_theorys_threshold_and_best_gamma(x64):
    edge = 4 * (370 / 650) ** 0.5 / 370  # Baik, Ben Arous and Peche's.
    assert limit(-1, variance=0.99 * edge) == 0 < limit(-1, variance=1.01 * edge)
    assert limit(500, variance=0.02, sharpe=0) == 0
    curve = jax.jit(lambda gamma: limit(gamma, variance=0.02, sharpe=0.3))
    close(jax.grad(curve)(2.0), central_difference(curve, 2.0, 1.0), 1e-6)
    gammas = np.arange(-1, 50, 0.05)
    best = jf.tune(lambda x: -curve(x["gamma"]), {"gamma": 1.0}).parameters["gamma"]
    assert best == pytest.approx(gammas[np.argmax(jax.vmap(curve)(gammas))], abs=0.1)
    with pytest.raises(ValueError, match="gamma must be finite and at least -1"):
        limit(-2)
