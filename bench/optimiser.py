"""`optimal_weights` against cvxpy, which is given the same factored form."""

import cvxpy as cp
import numpy as np

import jaxfactor as jf
from bench.timing import VERSUS, print_table, race, require, versus

SOLVERS = {
    "CLARABEL": {},
    "OSQP": {"eps_abs": 1e-7, "eps_rel": 1e-7, "max_iter": 100_000},
    "SCS": {"eps": 1e-7},
}
_FACTORS, _SECTORS, _STYLES = 20, 10, 2


def problem(assets, seed=0):
    """A monthly covariance, and a long-only mandate with costs and 13 limits, budget included."""
    rng = np.random.default_rng(seed)
    loadings = rng.normal(0, 0.01, (assets, _FACTORS))
    loadings[:, 0] += 0.045
    risk = jf.FactorCovariance(loadings, np.eye(_FACTORS), rng.uniform(0.04, 0.15, assets) ** 2)
    sectors = np.eye(_SECTORS)[rng.integers(_SECTORS, size=assets)]
    exposures = np.column_stack([sectors, rng.normal(size=(assets, _STYLES))])
    benchmark = rng.dirichlet(np.ones(assets))
    return risk, {
        "means": rng.normal(0, 0.002, assets),
        "risk_aversion": 10.0,
        "benchmark": benchmark,
        "previous": rng.dirichlet(np.ones(assets)),
        "cost": 0.001,
        "lower": 0.0,
        "upper": max(0.01, 5 / assets),
        "exposures": exposures,
        "exposure_lower": benchmark @ exposures - 0.01,
        "exposure_upper": benchmark @ exposures + 0.01,
    }


def by_cvxpy(risk, given, solver):
    weights, betas = cp.Variable(len(risk.loadings)), cp.Variable(_FACTORS)
    active, levels = weights - given["benchmark"], weights @ given["exposures"]
    variance = cp.sum_squares(betas) + cp.sum_squares(
        cp.multiply(risk.residual_variance**0.5, active)
    )
    loss = given["risk_aversion"] / 2 * variance - given["means"] @ weights
    loss += given["cost"] * cp.norm1(weights - given["previous"])
    limits = [betas == active @ risk.loadings, cp.sum(weights) == 1]
    limits += [weights >= given["lower"], weights <= given["upper"]]
    limits += [levels >= given["exposure_lower"], levels <= given["exposure_upper"]]
    if "max_leverage" in given:
        deviations = cp.hstack([betas, cp.multiply(risk.residual_variance**0.5, active)])
        limits += [cp.norm1(weights) <= given["max_leverage"]]
        limits += [cp.norm1(weights - given["previous"]) <= given["max_turnover"]]
        limits += [100 * cp.norm(deviations) <= 100 * given["max_volatility"]]
    cp.Problem(cp.Minimize(1e3 * loss), limits).solve(solver, **SOLVERS[solver])
    return weights.value


def capped(assets):
    """The same with short sales, and three caps that all bind."""
    risk, given = problem(assets)
    given |= {"lower": -given["upper"], "max_leverage": 1.3, "max_turnover": 1.0}
    active = jf.optimal_weights(risk, **given) - given["benchmark"]
    return risk, given | {"max_volatility": 0.7 * np.sqrt(active @ risk.multiply(active))}


def row(assets, make=problem):
    risk, given = make(assets)
    solvers = [name for name in SOLVERS if make is problem or name != "OSQP"]  # It has no cones.
    peers = {name: lambda name=name: by_cvxpy(risk, given, name) for name in solvers}
    timed = race({"ours": lambda: jf.optimal_weights(risk, **given)}, peers)
    ours = timed.pop("ours")
    best = min(timed, key=lambda name: timed[name].seconds)
    require(np.abs(ours.result - timed[best].result).max() < 1e-5, "optimal_weights")
    return versus(f"{assets:,} assets", f"cvxpy with {best}", ours, timed[best])


def main():
    print_table("Weights with costs and 13 limits", VERSUS, map(row, (500, 3000)))
    rows = (row(assets, capped) for assets in (500, 3000))
    print_table("The same with caps on leverage, turnover and tracking error", VERSUS, rows)
