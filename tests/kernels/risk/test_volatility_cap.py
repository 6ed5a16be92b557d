"""Caps on leverage, turnover and volatility, against cvxpy and differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq

import jaxfactor as jf
from tests.data import central_difference, close
from tests.support.portfolios import DECIMALS

ASSETS = 24
solve = jax.jit(lambda risk, terms: jf.optimal_weights(risk, **terms))


def problem(seed):
    """A mandate with every term, of which any may bind, and which may have no solution."""
    rng = np.random.default_rng(seed)
    loadings = rng.normal([0.04, 0, 0], 0.015, (ASSETS, 3))
    risk = jf.FactorCovariance(loadings, np.eye(3), rng.uniform(0.03, 0.15, ASSETS) ** 2)
    budget, is_held = rng.choice([0.0, 1]), rng.random(ASSETS) < rng.choice([0.6, 1])
    previous = rng.normal(0, 1.2 / ASSETS, ASSETS) * is_held
    previous += is_held * (budget - previous.sum()) / is_held.sum()
    exposures = np.column_stack([np.eye(2)[np.arange(ASSETS) % 2], rng.normal(size=ASSETS)])
    return risk, {
        "means": rng.normal(0, 0.005, ASSETS),
        "risk_aversion": rng.choice([0.1, 1, 10]),
        "benchmark": rng.dirichlet(np.ones(ASSETS)) * budget * rng.integers(2),
        "previous": previous,
        "cost": rng.integers(2) * rng.uniform(0, 0.003, ASSETS),
        "budget": budget,
        "lower": rng.choice([-9, -0.1]),
        "upper": rng.choice([9, 0.25]),
        "exposures": exposures,
        "exposure_lower": previous @ exposures - rng.choice([0.05, 9]),
        "exposure_upper": previous @ exposures + rng.choice([0.07, 9]),
        "max_leverage": rng.choice([1.1, 1.5, 50]),
        "max_turnover": rng.choice([0.4, 1, 50]),
        "max_volatility": rng.choice([0.015, 0.04, 0.3]),
    }


def capped(risk, terms, weights):
    active = weights - terms["benchmark"]
    variance = np.sum((active @ risk.loadings) ** 2) + active**2 @ risk.residual_variance
    return np.array(
        [np.abs(weights).sum(), np.abs(weights - terms["previous"]).sum(), variance**0.5]
    )


def by_cvxpy(risk, terms):
    """Its cones stop at about 1e-5, so a search for the multiplier meets the volatility's cap."""
    cp = pytest.importorskip("cvxpy")
    weights = cp.Variable(ASSETS)
    active, trades = weights - terms["benchmark"], weights - terms["previous"]
    parts = cp.hstack([active @ risk.loadings, cp.multiply(risk.residual_variance**0.5, active)])
    variance, levels = cp.sum_squares(10 * parts), weights @ terms["exposures"]
    loss = 100 * (terms["cost"] @ cp.abs(trades) - terms["means"] @ weights)
    limits = [cp.sum(weights) == terms["budget"], weights >= terms["lower"]]
    limits += [weights <= terms["upper"], levels >= terms["exposure_lower"]]
    limits += [levels <= terms["exposure_upper"], cp.norm1(weights) <= terms["max_leverage"]]
    limits += [cp.norm1(trades) <= terms["max_turnover"]]
    share = cp.Parameter(nonneg=True)
    task = cp.Problem(cp.Minimize(share * loss + terms["risk_aversion"] / 2 * variance), limits)

    def at(value):
        share.value = value
        task.solve("CLARABEL", tol_gap_abs=1e-13, tol_gap_rel=1e-13, tol_feas=1e-13)
        return weights.value

    def excess(value):
        return capped(risk, terms, at(value))[2] - terms["max_volatility"]

    if at(0) is None or excess(0) > 0:
        return None
    return at(1 if excess(1) <= 0 else brentq(excess, 0, 1, xtol=1e-13))


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seeds", [range(12), pytest.param(range(12, 312), marks=pytest.mark.slow)])
def test_the_weights_are_cvxpys(x64, seeds):
    binding = np.zeros(3)
    for seed in seeds:
        risk, terms = problem(seed)
        found, expected = np.asarray(solve(risk, terms)), by_cvxpy(risk, terms)
        if expected is None:
            assert np.isnan(found).all(), seed
            continue
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6, err_msg=str(seed))
        caps = [terms[f"max_{name}"] for name in ("leverage", "turnover", "volatility")]
        binding += np.isclose(capped(risk, terms, found), caps)
    assert (binding >= len(seeds) / 8).all()


@pytest.mark.slow
def test_the_gradient_in_every_term_is_that_of_differences(x64):
    @jax.jit
    @jax.value_and_grad
    def score(step, risk, terms, moves):
        moved = {name: value * (1 + step * moves.get(name, 0)) for name, value in terms.items()}
        loadings = risk.loadings * (1 + step * moves["loadings"])
        risk = jf.FactorCovariance(loadings, risk.factor_covariance, risk.residual_variance)
        return jf.optimal_weights(risk, **moved) @ jnp.cos(jnp.arange(float(ASSETS)))

    solved = 0
    for seed in range(30):
        (risk, terms), rng = problem(seed), np.random.default_rng(seed)
        moves = {x: rng.normal(size=np.shape(y)) for x, y in terms.items() if x != "exposures"}
        given = risk, terms, moves | {"loadings": rng.normal(size=(ASSETS, 3))}
        value, slope = score(0.0, *given)
        if not np.isnan(value):
            difference = central_difference(lambda x, y=given: score(x, *y)[0], 0.0, 1.0, 1e-7)
            assert float(slope) == pytest.approx(float(difference), rel=1e-4, abs=1e-6), seed
            solved += 1
    assert solved > 15


@pytest.mark.slow
def test_a_batch_is_its_separate_problems(x64):
    problems = [problem(seed) for seed in range(12)]
    batch = jax.vmap(solve)(*jax.tree.map(lambda *leaves: np.stack(leaves), *problems))
    close(batch, [solve(*each) for each in problems], 1e-8)


def test_caps_that_nothing_meets_are_named():
    model, held = jf.pca(DECIMALS, 2), {"A0": 1.0}
    loose = {"previous": held, "max_leverage": 2, "max_turnover": 3, "max_volatility": 1}
    with pytest.raises(ValueError, match=r"the bounds, none has max_leverage of 0\.9\.$"):
        jf.optimal_weights(model, **loose | {"max_leverage": 0.9})
    with pytest.raises(ValueError, match=r"the bounds, none has max_turnover of 1\.$"):
        jf.optimal_weights(model, upper=0.4, **loose | {"max_turnover": 1})
    least = jf.portfolio_risk(model, jf.minimum_variance_weights(model, lower=0)).volatility
    with pytest.raises(ValueError, match=f"max_volatility is 0.0001 .* allow is {least:.4g}"):
        jf.optimal_weights(model, **loose | {"max_leverage": 1, "max_volatility": 1e-4})
    with pytest.raises(ValueError, match="max_leverage must be above zero"):
        jf.optimal_weights(model, max_leverage=0)
