"""Seeded portfolio problems, degenerate ones among them, and cvxpy's answers."""

import numpy as np

import jaxfactor as jf

ASSETS, FACTORS, SECTORS = 16, 3, 4


def problem(seed, assets=ASSETS):
    """A covariance, and every argument of `optimal_weights` as an array."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    loadings = rng.normal([0.04, 0, 0], 0.015, (assets, FACTORS))
    residual = rng.uniform(0.02, 0.1, assets) ** 2
    means = rng.normal(0.005, 0.01, assets) * pick(0, 1, 1)
    if pick(0, 0, 1):  # Twins.
        loadings[1], residual[1], means[1] = loadings[0], residual[0], means[0]
    if pick(0, 0, 0, 1):  # A bill.
        loadings[2], residual[2] = loadings[2] / 100, residual[2] / 1e4
    budget, even = pick(1.0, 1.0, 0.0), np.full(assets, 1 / assets)
    # The sectors add up to the budget, one style repeats another, and the last has no members.
    style = rng.normal(size=assets)
    sectors = np.eye(SECTORS)[np.arange(assets) % SECTORS]
    exposures = np.column_stack([sectors, style, pick(style, 1e3 * style[::-1]), 0 * style])
    centre = budget * even @ exposures
    widths = np.array([pick(0, 0.02, 0.2, np.inf) for _ in centre])
    widths = np.where(pick(0, 1, 1, 1), widths, 0)
    options = {
        "means": means,
        "risk_aversion": pick(0.05, 1.0, 5.0, 100.0),
        "benchmark": pick(0 * even, even, rng.dirichlet(np.ones(assets))),
        "previous": pick(0 * even, budget * even, rng.normal(budget / assets, 0.05, assets)),
        "cost": pick(0, 0.001, 0.1) * pick(np.ones(assets), rng.integers(0, 3, assets)) * 1.0,
        "budget": budget,
        "lower": np.full(assets, pick(-np.inf, -0.1, 0.0 if budget else -0.01)),
        "upper": np.full(assets, pick(np.inf, 1 / assets, 2 / assets, 0.3)),
        "exposures": exposures,
        "exposure_lower": centre - widths + pick(0, 0, 0, 0, 0, 0.1) * (np.abs(centre) > 0),
        "exposure_upper": centre + np.where(pick(0, 1, 1), widths, 0),
    }
    return jf.FactorCovariance(loadings, np.eye(FACTORS), residual), options


def by_cvxpy(risk, options):
    """The best weights, or None if no portfolio meets the limits."""
    import cvxpy as cp

    weights = cp.Variable(len(risk.loadings))
    active, levels = weights - options["benchmark"], weights @ options["exposures"]
    variance = cp.sum_squares(active @ risk.loadings) + risk.residual_variance @ active**2
    loss = options["risk_aversion"] / 2 * variance - options["means"] @ weights
    loss += options["cost"] @ cp.abs(weights - options["previous"])
    limits = [cp.sum(weights) == options["budget"]]
    for values, prefix in ((weights, ""), (levels, "exposure_")):
        for sign, name in ((1, "lower"), (-1, "upper")):
            if (given := np.isfinite(options[prefix + name])).any():
                limits.append(sign * values[given] >= sign * options[prefix + name][given])
    # The variances are small, and the solver's tolerance is absolute.
    task = cp.Problem(cp.Minimize(1e3 * loss / options["risk_aversion"]), limits)
    task.solve(cp.CLARABEL, tol_gap_abs=1e-14, tol_gap_rel=1e-14, tol_feas=1e-13, max_iter=500)
    return weights.value


def loss(risk, options, weights):
    active = weights - options["benchmark"]
    variance = np.sum((active @ risk.loadings) ** 2) + risk.residual_variance @ active**2
    trading = options["cost"] @ np.abs(weights - options["previous"])
    return options["risk_aversion"] / 2 * variance - options["means"] @ weights + trading
